// Draws each <canvas data-chart> from its JSON: the fields of Chart in page.hpp. A series is
// {name, x, y} and may have errors, which become a band.
const colors = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222222"];
const dashes = [[], [7, 3], [2, 2]];

function datasetsOf(series, index, chart) {
  const color = colors[index % colors.length];
  const points = (sign) =>
    series.x.map((x, i) => ({ x, y: sign ? series.y[i] + sign * series.errors[i] : series.y[i] }));
  const line = {
    label: series.name,
    data: points(0),
    borderColor: color,
    backgroundColor: color,
    borderWidth: 2,
    borderDash: dashes[Math.floor(index / colors.length) % dashes.length],
    pointRadius: series.x.length < 12 && !chart.stepped && !chart.extent ? 3 : 0,
    stepped: chart.stepped,
  };
  if (!series.errors.length) return [line];
  const edge = { band: true, borderWidth: 0, pointRadius: 0, backgroundColor: color + "26" };
  return [line, { ...edge, data: points(1) }, { ...edge, data: points(-1), fill: "-1" }];
}

for (const canvas of document.querySelectorAll("canvas[data-chart]")) {
  const chart = JSON.parse(canvas.dataset.chart);
  const datasets = chart.series.flatMap((series, index) => datasetsOf(series, index, chart));
  const range = chart.extent ? { min: -chart.extent, max: chart.extent } : {};
  const axis = (text) => ({ title: { display: true, text }, ...range });
  const legend = {
    position: "bottom",
    onClick: null,
    labels: { boxHeight: 1, filter: (item) => !datasets[item.datasetIndex].band },
  };
  new Chart(canvas, {
    type: "line",
    data: { datasets },
    options: {
      animation: false,
      maintainAspectRatio: false,
      devicePixelRatio: 2,
      scales: {
        x: { ...axis(chart.x), type: chart.logX ? "logarithmic" : "linear", bounds: chart.logX ? "ticks" : "data" },
        y: { ...axis(chart.y), ...(chart.percent ? { min: 0, max: 100 } : {}) },
      },
      plugins: { title: { display: true, text: chart.title }, legend },
    },
  });
}

// Expands every <details> before printing, so that the collapsed rows are printed too.
addEventListener("beforeprint", () => {
  for (const folded of document.querySelectorAll("details")) folded.open = true;
});
