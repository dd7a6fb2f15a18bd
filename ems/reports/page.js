// Draws each chart from the JSON beside it, in one shared style.
const axis = { gridcolor: "#edf1f4", zerolinecolor: "#b9c5ce", automargin: true, title: { standoff: 8 } };
const template = {
  layout: {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#44535f" },
    colorway: ["#1f7a8c", "#e8a317", "#2e9e6b", "#7b61c4", "#c8553d", "#4a9fd8", "#7d8b96", "#b0578d"],
    margin: { l: 10, r: 10, t: 10, b: 10 },
    height: 320,
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
    hoverlabel: { bgcolor: "#fff", bordercolor: "#b9c5ce", font: { color: "#17232e" }, namelength: -1 },
    xaxis: axis,
    yaxis: axis,
  },
};
const config = { responsive: true, displaylogo: false, modeBarButtonsToRemove: ["lasso2d", "select2d", "sendChartToCloud"] };

for (const element of document.querySelectorAll(".chart")) {
  // Python writes non-finite numbers as bare words, which JSON lacks.
  const text = element.nextElementSibling.textContent.replace(/("(?:\\.|[^"\\])*")|NaN|-?Infinity/g, (_, s) => s ?? "null");
  const { data, layout } = JSON.parse(text);
  Plotly.newPlot(element, data, { template, ...layout }, config);
}
