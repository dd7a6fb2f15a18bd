import { svg } from "./dom.js";

// Strokes on a 24-unit square, by the kind of device.
const PATHS = {
  pv: "M8 12a4 4 0 1 0 8 0a4 4 0 1 0-8 0M12 2.5v2M12 19.5v2M2.5 12h2M19.5 12h2M5.3 5.3l1.4 1.4M17.3 17.3l1.4 1.4M5.3 18.7l1.4-1.4M17.3 6.7l1.4-1.4",
  wind: "M10.5 10a1.5 1.5 0 1 0 3 0a1.5 1.5 0 1 0-3 0M12 8.5V2M13.3 10.8l6 3.4M10.7 10.8l-6 3.4M12 11.5V22M9 22h6",
  battery: "M5 7h12a2 2 0 0 1 2 2v6a2 2 0 0 1-2 2H5a2 2 0 0 1-2-2V9a2 2 0 0 1 2-2M22 11v2M7 10.5v3M11 10.5v3",
  generator: "M3 12a9 9 0 1 0 18 0a9 9 0 1 0-18 0M7 12q2.5-6 5 0t5 0",
  grid: "M7 22l4-20h2l4 20M5 7h14M4 12h16M5 7v2M19 7v2M4 12v2M20 12v2M9 12l7 6M15 12l-7 6",
  load: "M3 11l9-8 9 8M5.5 9v12h13V9M10 21v-6h4v6",
  switchable_load: "M12 3v8M7 6a8 8 0 1 0 10 0",
  dump_load: "M2 12h3l2-5 3 10 4-10 3 10 2-5h3",
  alarm: "M12 3l10 17H2zM12 10v4M12 17v.1",
  command: "M5 12h14M13 6l6 6-6 6",
};

export function icon(kind) {
  return svg("svg", { class: "icon", viewBox: "0 0 24 24", "aria-hidden": true }, svg("path", { d: PATHS[kind] ?? PATHS.load }));
}
