// The charts, drawn by Plotly.

const PHASES = {
  cover: { name: "Cover", colour: "#8d99ad", note: "trying every arm once" },
  cts: { name: "Thompson", colour: "#e69f00", note: "sampling from the posterior" },
  explore: { name: "Explore", colour: "#e69f00", note: "probing the most promising beams" },
  ucb: { name: "UCB", colour: "#cc79a7", note: "playing optimistic bounds" },
  mean: { name: "MEAN", colour: "#56b4e9", note: "the estimates meet the target" },
  swept: { name: "Swept", colour: "#56b4e9", note: "beams come from the last sweep" },
  blind: { name: "Blind", colour: "#cc79a7", note: "some UE has no measured beam" },
  shadow: { name: "Shadow", colour: "#8d99ad", note: "its decisions are not sent" },
  idle: { name: "Idle", colour: "#8d99ad", note: "there is no UE to serve" },
  lcb: { name: "LCB", colour: "#009e73", note: "even the lower bounds meet it" },
};
export const phaseOf = (key) =>
  Object.hasOwn(PHASES, key) ? PHASES[key] : { name: key, colour: "#a78bfa", note: "" };

const CONFIG = { displayModeBar: false, responsive: true };
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(name).trim();

// Plotly reads labels as a subset of HTML, and %{…} in them as a template.
const asText = (text) => text.replace(/[&<>%]/g, (mark) => `&#${mark.charCodeAt(0)};`);
const shortLabel = (text) => asText(text.length > 14 ? `${text.slice(0, 13)}…` : text);

const middlesOf = (edges) => edges.slice(1).map((edge, index) => (edges[index] + edge - 1) / 2);

function axis(more) {
  const line = colour("--line");
  return { gridcolor: line, linecolor: line, zeroline: false, fixedrange: true, automargin: true, ...more };
}

function layout(more) {
  return {
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font: { color: colour("--muted"), family: "system-ui, sans-serif", size: 12 },
    hoverlabel: { bgcolor: colour("--card"), bordercolor: colour("--line"), font: { color: colour("--text") } },
    margin: { l: 44, r: 8, t: 26, b: 34 },
    ...more,
  };
}

export function drawHistory(element, history, status) {
  const slots = history.phases.map((counts) => Object.values(counts).reduce((a, b) => a + b, 0));
  const x = slots.map((count, index) => history.first + index * history.width + (count - 1) / 2);
  // A point that has only just begun is mostly noise.
  const settled = history.throughput.filter((_, index) => 2 * slots[index] >= history.width);
  const phases = [...new Set(history.phases.flatMap(Object.keys))];
  const line = (name, y, style) => ({
    name, x, y, mode: "lines", line: style, hovertemplate: "%{y:.2f}",
  });
  const traces = [
    line("Throughput", settled, { color: colour("--accent"), width: 2 }),
    {
      ...line("Target", history.target, { color: colour("--text"), width: 1.3, dash: "dash", shape: "hv" }),
      visible: history.target.some((target) => target !== null),
    },
    ...phases.map((key) => ({
      name: asText(phaseOf(key).name),
      type: "bar",
      yaxis: "y2",
      x,
      y: history.phases.map((counts, index) => (counts[key] ?? 0) / slots[index]),
      width: slots,
      marker: { color: phaseOf(key).colour, line: { width: 0 } },
      hoverinfo: "skip",
    })),
  ];
  Plotly.react(element, traces, layout({
    height: 250,
    barmode: "stack",
    hovermode: "x unified",
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    xaxis: axis({
      anchor: "y2", title: { text: "Slot", standoff: 4 }, tickformat: ",d", showgrid: false,
      range: [history.first - 1, Math.max(status.slot, history.first + 10)],
    }),
    yaxis: axis({ domain: [0.13, 1], rangemode: "tozero" }),
    yaxis2: axis({ domain: [0, 0.08], range: [0, 1], visible: false }),
  }), CONFIG);
}

export function drawTrail(element, { assigned, measured }, map, status) {
  const edges = map.first_beam;
  const place = (beam) => {
    const index = edges.findLastIndex((edge) => edge <= beam);
    return `${asText(status.stations[index].id)}, beam ${beam - edges[index]}`;
  };
  const dots = (name, series, marker) => ({
    name, ...series, mode: "markers", marker, text: series.y.map(place), hoverinfo: "text",
  });
  const traces = [
    dots("Strongest measured", measured, { symbol: "circle-open", size: 10, color: colour("--accent") }),
    dots("Assigned", assigned, { size: 4, color: colour("--marker") }),
  ];
  Plotly.react(element, traces, layout({
    height: 260,
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    xaxis: axis({ title: { text: "Slot", standoff: 4 }, tickformat: ",d", showgrid: false }),
    yaxis: axis({
      showgrid: false, range: [-0.5, edges.at(-1) - 0.5],
      tickvals: middlesOf(edges), ticktext: status.stations.map((station) => shortLabel(station.id)),
    }),
    shapes: edges.map((edge) => ({
      type: "line", y0: edge - 0.5, y1: edge - 0.5, xref: "paper", x0: 0, x1: 1,
      line: { color: colour("--line"), width: 1 },
    })),
  }), CONFIG);
}

function learnedLevels(map) {
  const cells = atob(map.cells);
  const columns = cells.length / map.rows;
  return Array.from({ length: map.rows }, (_, row) => Array.from({ length: columns }, (_, column) => {
    const level = cells.charCodeAt(row * columns + column);
    return level ? ((level - 1) / 254) * map.top_rate : null;
  }));
}

export function drawMap(element, map, status) {
  const ues = status.ues.slice(0, map.rows);
  const firstBeam = new Map(status.stations.map((station, index) => [station.id, map.first_beam[index]]));
  const served = ues.map((ue, row) => ({ ...ue, row })).filter((ue) => firstBeam.has(ue.station));
  const rowHeight = Math.max(6, Math.min(22, 240 / ues.length));
  const labelled = ues.map((_, row) => row).filter((row) => row % Math.ceil(14 / rowHeight) === 0);
  const narrow = element.clientWidth < 500;
  const traces = [
    {
      type: "heatmap",
      z: learnedLevels(map),
      x0: (map.step - 1) / 2,
      dx: map.step,
      zmin: 0,
      zmax: map.top_rate,
      ygap: rowHeight > 10 ? 2 : 0,
      colorscale: [[0, colour("--map-0")], [0.4, colour("--map-1")], [1, colour("--map-2")]],
      colorbar: { thickness: 8, outlinewidth: 0, xpad: 6, ypad: 0 },
      showscale: !narrow,
      hoverongaps: false,
      hovertemplate: "%{z:.1f}<extra></extra>",
    },
    {
      mode: "markers",
      x: served.map((ue) => firstBeam.get(ue.station) + ue.beam),
      y: served.map((ue) => ue.row),
      text: served.map((ue) => `${asText(ue.id)}: ${asText(ue.station)}, beam ${ue.beam}`),
      marker: { symbol: "circle-open", size: Math.min(13, rowHeight + 1), color: colour("--marker"), line: { width: 2 } },
      hoverinfo: "text",
      cliponaxis: false,
    },
  ];
  const edges = map.first_beam;
  Plotly.react(element, traces, layout({
    height: 36 + Math.max(60, rowHeight * ues.length),
    margin: { l: 44, r: 8, t: 28, b: 8 },
    showlegend: false,
    xaxis: axis({
      side: "top", showgrid: false, range: [-0.5, edges.at(-1) - 0.5],
      tickvals: middlesOf(edges),
      ticktext: status.stations.map((station, index) =>
        shortLabel(station.id) + (narrow || edges[index + 1] - edges[index] === 1 ? "" : `, beams 0–${edges[index + 1] - edges[index] - 1}`)),
    }),
    yaxis: axis({
      showgrid: false, range: [ues.length - 0.5, -0.5],
      tickvals: labelled, ticktext: labelled.map((row) => shortLabel(ues[row].id)),
    }),
    shapes: edges.map((edge) => ({
      type: "line", x0: edge - 0.5, x1: edge - 0.5, yref: "paper", y0: 0, y1: 1,
      line: { color: colour("--muted"), width: 1 },
    })),
  }), CONFIG);
}
