// What every chart shares. Plotly draws them.

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(name).trim();

// Okabe and Ito's colours, which most colour-blind readers can tell apart.
const STATION_COLOURS = ["#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#d55e00"];
export const stationColour = (index) => STATION_COLOURS[index % STATION_COLOURS.length];

// Plotly reads labels as a subset of HTML, and %{…} in them as a template.
export const asText = (text) => text.replace(/[&<>%]/g, (mark) => `&#${mark.charCodeAt(0)};`);
export const shortLabel = (text) => asText(text.length > 14 ? `${text.slice(0, 13)}…` : text);

export function axis(title, more) {
  const line = colour("--line");
  return {
    title: { text: title, standoff: 6, font: { size: 11 } },
    gridcolor: line, linecolor: line, zeroline: false, fixedrange: true, automargin: true, ...more,
  };
}

export const slotAxis = (range, more) => axis("Time (slots)", { tickformat: ",d", showgrid: false, range, ...more });

// Returns the slot in the middle of each of a history's points.
export const middlesOf = (points, first, width) => points.map((_, index) => first + (index + 0.5) * width);

// Plotly numbers a chart's axes y, y2, y3 and so on.
export const suffixOf = (index) => (index ? index + 1 : "");

// All stations' beams are laid end to end. Returns where each station's begin, and last their number.
export const edgesOf = (beams) => beams.reduce((edges, count) => [...edges, edges.at(-1) + count], [0]);

export function beamAxis(title, edges, stations, more) {
  return axis(title, {
    showgrid: false,
    range: [-0.5, edges.at(-1) - 0.5],
    tickvals: stations.map((_, index) => (edges[index] + edges[index + 1] - 1) / 2),
    ticktext: stations.map((station) => shortLabel(station.id)),
    ...more,
  });
}

// Returns the vertical span of one of some panels, from the top down.
export function panel(index, count, gap) {
  const height = (1 - gap * (count - 1)) / count;
  return [Math.max(0, (count - 1 - index) * (height + gap)), Math.min(1, 1 - index * (height + gap))];
}

export function draw(element, traces, more) {
  const layout = {
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font: { color: colour("--muted"), family: "system-ui, sans-serif", size: 12 },
    hoverlabel: { bgcolor: colour("--card"), bordercolor: colour("--line"), font: { color: colour("--text") } },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    margin: { l: 44, r: 8, t: 26, b: 34 },
    width: element.clientWidth,
    ...more,
  };
  Plotly.react(element, traces, layout, { displayModeBar: false });
}
