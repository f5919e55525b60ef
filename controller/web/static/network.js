// The charts of the whole network: its throughput over time, and the map of the policy's beliefs.

import { asText, axis, beamAxis, colour, draw, edgesOf, middlesOf, shortLabel, slotAxis } from "./plot.js";
import { nameOfRun } from "./text.js";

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

export const QUANTITIES = { snr: "SNR", throughput: "Throughput", score: "Score" };

const middles = (history, shift = 0) => middlesOf(history.throughput, history.first + shift, history.width);

function phaseBars(history) {
  const counts = history.phases ?? [];
  const slots = counts.map((own) => Object.values(own).reduce((a, b) => a + b, 0));
  return [...new Set(counts.flatMap(Object.keys))].map((key) => ({
    name: asText(phaseOf(key).name),
    type: "bar",
    yaxis: "y2",
    x: slots.map((count, index) => history.first + index * history.width + (count - 1) / 2),
    y: counts.map((own, index) => (own[key] ?? 0) / slots[index]),
    width: slots,
    marker: { color: phaseOf(key).colour, line: { width: 0 } },
    hoverinfo: "skip",
  }));
}

// The other run is moved in time, so that both begin together.
export function drawThroughput(element, history, status, other) {
  const line = (name, x, y, style) => ({ name, x, y, mode: "lines", line: style, hovertemplate: "%{y:.2f}" });
  const x = middles(history);
  // A point that has only just begun is mostly noise.
  const settled = history.throughput.filter((_, index) => x[index] <= status.slot + 1);
  const traces = [line("Throughput", x, settled, { color: colour("--accent"), width: 2 })];
  if (history.target.some((target) => target !== null)) {
    traces.push(line("Target", x, history.target, { color: colour("--text"), width: 1.3, dash: "dash", shape: "hv" }));
  }
  let first = history.first;
  if (other) {
    const moved = middles(other.whole, status.run.first_slot - other.run.first_slot);
    traces.push(line(asText(nameOfRun(other.run)), moved, other.whole.throughput, { color: colour("--other"), width: 1.5 }));
    first = Math.max(first, status.run.first_slot);
  }
  draw(element, [...traces, ...phaseBars(history)], {
    height: 220,
    showlegend: true,
    barmode: "stack",
    hovermode: "x unified",
    xaxis: slotAxis([first - 1, Math.max(status.slot, first + 10)], { anchor: "y2" }),
    yaxis: axis(`Per UE<br>(${asText(status.unit)})`, { domain: [0.13, 1], rangemode: "tozero" }),
    yaxis2: axis("", { domain: [0, 0.08], range: [0, 1], visible: false }),
  });
}

function levelsOf(map) {
  const cells = atob(map.cells);
  const columns = cells.length / map.rows;
  return Array.from({ length: map.rows }, (_, row) => Array.from({ length: columns }, (_, column) => {
    const level = cells.charCodeAt(row * columns + column);
    return level ? map.low + ((level - 1) / 254) * (map.high - map.low) : null;
  }));
}

export function drawMap(element, { map, beams, status }) {
  const ues = status.ues.slice(0, map.rows);
  const edges = edgesOf(beams);
  const firstBeam = new Map(status.stations.map((station, index) => [station.id, edges[index]]));
  const served = ues.map((ue, row) => ({ ...ue, row })).filter((ue) => firstBeam.has(ue.station));
  const rowHeight = Math.max(6, Math.min(22, 240 / ues.length));
  const labelled = ues.map((_, row) => row).filter((row) => row % Math.ceil(14 / rowHeight) === 0);
  const title = `${QUANTITIES[map.quantity]} (${asText(map.unit)})`;
  const traces = [
    {
      type: "heatmap",
      z: levelsOf(map),
      x0: (map.step - 1) / 2,
      dx: map.step,
      zmin: map.low,
      zmax: map.high,
      ygap: rowHeight > 10 ? 2 : 0,
      colorscale: [[0, colour("--map-0")], [0.4, colour("--map-1")], [1, colour("--map-2")]],
      colorbar: { thickness: 8, outlinewidth: 0, xpad: 6, ypad: 0, title: { text: title, side: "right", font: { size: 11 } } },
      hoverongaps: false,
      hovertemplate: `%{z:.1f} ${asText(map.unit)}<extra></extra>`,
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
  draw(element, traces, {
    height: 56 + Math.max(140, rowHeight * ues.length),
    margin: { l: 44, r: 8, t: 8, b: 48 },
    showlegend: false,
    xaxis: beamAxis("Each station's beams, by index", edges, status.stations),
    yaxis: axis("UE", {
      showgrid: false, range: [ues.length - 0.5, -0.5],
      tickvals: labelled, ticktext: labelled.map((row) => shortLabel(ues[row].id)),
    }),
    shapes: edges.map((edge) => ({
      type: "line", x0: edge - 0.5, x1: edge - 0.5, yref: "paper", y0: 0, y1: 1,
      line: { color: colour("--muted"), width: 1 },
    })),
  });
}
