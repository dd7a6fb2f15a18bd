// A chart of means over equal steps, with a legend that reads out the step under the pointer or the arrow keys.

import { element, redraw, setText } from "./dom.js";
import { period, time, zone } from "./format.js";

const DAY_S = 86_400;
const FONT = `11px ${getComputedStyle(document.body).fontFamily}`;
const dark = matchMedia("(prefers-color-scheme: dark)");
const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();

function timeLabels(_plot, ticks, _axis, _space, spacing) {
  if (spacing >= DAY_S) return ticks.map((tick) => time(tick, spacing >= 28 * DAY_S ? "month" : "day"));
  return ticks.map((tick) => time(tick, time(tick, "clock") === "00:00" ? "day" : "clock"));
}

function wash(plot, name) {
  const gradient = plot.ctx.createLinearGradient(0, plot.bbox.top, 0, plot.bbox.top + plot.bbox.height);
  gradient.addColorStop(0, `${colour(name)}55`);
  gradient.addColorStop(1, `${colour(name)}08`);
  return gradient;
}

// Stacks grow from zero, up or down by their sign, and are painted outermost first so that each covers the last.
function layers(series) {
  const sums = {};
  const stacked = series.filter((each) => each.stack).map((each) => {
    const below = sums[each.stack];
    sums[each.stack] = each.values.map((value, i) => (value == null ? (below?.[i] ?? null) : each.stack * value + (below?.[i] ?? 0)));
    return { ...each, values: sums[each.stack] };
  });
  return [...stacked.reverse(), ...series.filter((each) => !each.stack)];
}

function style(each) {
  const shape = { paths: each.smooth ? uPlot.paths.linear() : uPlot.paths.stepped({ align: 1 }), points: { show: false } };
  if (each.stack) return { ...shape, width: 0, fill: () => `color-mix(in srgb, ${colour(each.colour)} 82%, ${colour("card")})`, fillTo: 0 };
  return { ...shape, width: 1.5, stroke: () => colour(each.colour), fill: each.wash && ((plot) => wash(plot, each.colour)) };
}

export class Chart {
  #plot;
  #shape;
  #content;

  // `group` names the charts whose cursors move together, and `range` fixes the vertical axis.
  constructor(figure, { title, height, group, range }) {
    Object.assign(this, { figure, height, group, range });
    this.unit = element("small");
    this.when = element("span", { class: "when" });
    this.legend = element("ul", { class: "legend" });
    this.area = element("div", { class: "plot", tabindex: 0, role: "img", "aria-label": `${title} chart. The arrow keys read its values.` });
    figure.append(element("figcaption", {}, element("h3", {}, title, " ", this.unit), this.when, this.legend), this.area);
    this.area.onkeydown = (event) => this.#move(event);
    this.area.onblur = () => this.#plot?.setCursor({ left: -10, top: -10 });
    new ResizeObserver(() => this.#plot?.setSize(this.#size())).observe(this.area);
    dark.addEventListener("change", () => this.#plot?.redraw(true, true));
  }

  // Each series has a label, a colour and values, and may have `stack` (1 or -1), `wash`, `smooth` and a `summary`.
  show(content) {
    this.#content = content;
    const { start, step, series, unit } = content;
    const drawn = layers(series);
    const times = Array.from({ length: series[0].values.length + 1 }, (_, index) => start + index * step);
    const data = [times, ...drawn.map(({ values }) => [...values, values.at(-1)])];
    const shape = JSON.stringify([zone, series.map((each) => [each.label, each.colour, each.smooth])]);
    setText(this.unit, unit);
    redraw(this.legend, shape, () => series.map((each) => element("li", { class: each.colour }, each.label, " ", element("b"))));
    if (shape === this.#shape) {
      this.#plot.setData(data);
    } else {
      this.#plot?.destroy();
      this.#plot = new uPlot(this.#options(drawn), data, this.area);
      this.#shape = shape;
    }
    this.#readOut(this.#plot.cursor.idx);
  }

  #size() {
    return { width: Math.max(100, this.area.clientWidth), height: this.height };
  }

  #options(drawn) {
    const axis = { font: FONT, stroke: () => colour("muted"), ticks: { show: false } };
    const withZero = (_, low, high) => uPlot.rangeNum(Math.min(0, low ?? 0), Math.max(0, high ?? 1) || (low ? 0 : 1), 0.05, true);
    return {
      ...this.#size(),
      padding: [8, 14, 0, 0],
      tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1000), zone),
      legend: { show: false },
      cursor: { y: false, points: { show: false }, drag: { x: false }, sync: { key: this.group } },
      scales: { y: { range: this.range ?? withZero } },
      axes: [
        { ...axis, size: 26, space: 70, grid: { show: false }, values: timeLabels },
        { ...axis, size: 46, space: 24, grid: { stroke: () => colour("line"), width: 1 } },
      ],
      series: [{}, ...drawn.map(style)],
      hooks: { setCursor: [(plot) => this.#readOut(plot.cursor.idx)] },
    };
  }

  #index() {
    const { start, step, series } = this.#content;
    const index = Math.floor((this.#plot.posToVal(this.#plot.cursor.left, "x") - start) / step);
    return Math.max(0, Math.min(series[0].values.length - 1, index));
  }

  #readOut(pointed) {
    const { start, step, series, format } = this.#content;
    const index = pointed == null ? null : this.#index();
    const from = start + index * step;
    setText(this.when, index == null ? "" : step >= DAY_S ? time(from + step / 2, "date") : period(from, from + step, "moment"));
    series.forEach((each, row) =>
      setText(this.legend.children[row].lastChild, index == null ? (each.summary ?? "") : format(each.values[index])));
  }

  #move(event) {
    const by = { ArrowLeft: -1, ArrowRight: 1, PageUp: -12, PageDown: 12, Home: -Infinity, End: Infinity }[event.key];
    if (!by || !this.#plot) return;
    event.preventDefault();
    const { start, step, series } = this.#content;
    const count = series[0].values.length;
    const index = Math.max(0, Math.min(count - 1, (this.#plot.cursor.idx == null ? count : this.#index()) + by));
    this.#plot.setCursor({ left: this.#plot.valToPos(start + (index + 0.5) * step, "x"), top: 10 });
  }
}
