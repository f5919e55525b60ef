// The floor plan. The controller knows no beam's angle, so each is drawn towards its UE.

import { asText, axis, colour, draw, shortLabel, stationColour } from "./plot.js";
import { isPoor } from "./ue_list.js";

const MOST_NAMED_UES = 10;
const LOBE = Array.from({ length: 21 }, (_, step) => (step / 10 - 1) * Math.PI / 2);
const LOBE_HALF_ANGLE = 0.09; // radians

// It only grows within a run, so that the stations stand still while the UEs move.
let extent = { run: null };

export const hasFloorPlan = (status) => [...status.stations, ...status.ues].some((each) => each.position);

function lobe([x, y], [toX, toY]) {
  const [reach, heading] = [Math.hypot(toX - x, toY - y), Math.atan2(toY - y, toX - x)];
  const points = LOBE.map((phase) => {
    const [radius, angle] = [reach * Math.sqrt(Math.abs(Math.cos(phase))), heading + LOBE_HALF_ANGLE * phase * 2 / Math.PI];
    return [x + radius * Math.cos(angle), y + radius * Math.sin(angle)];
  });
  return [...points, [null, null]];
}

function rangesOf(places, run) {
  if (extent.run !== run) extent = { run, low: [Infinity, Infinity], high: [-Infinity, -Infinity] };
  return [0, 1].map((side) => {
    const values = places.map((each) => each.position[side]);
    const low = (extent.low[side] = Math.min(extent.low[side], ...values));
    const high = (extent.high[side] = Math.max(extent.high[side], ...values));
    const margin = 0.1 * (high - low) || 1;
    return [low - margin, high + margin];
  });
}

const pointsOf = (places) => ({ x: places.map((each) => each.position[0]), y: places.map((each) => each.position[1]) });

export function drawFloor(element, status, chosen, choose) {
  const stations = status.stations.map((station, index) => ({ ...station, index })).filter((each) => each.position);
  const ues = status.ues.filter((ue) => ue.position);
  const few = ues.length <= MOST_NAMED_UES;
  const beams = (station, served, opacity) => {
    const points = served.filter((ue) => ue.station === station.id).flatMap((ue) => lobe(station.position, ue.position));
    return {
      meta: "beams", x: points.map(([x]) => x), y: points.map(([, y]) => y), opacity,
      mode: "none", fill: "toself", fillcolor: stationColour(station.index), hoverinfo: "skip",
    };
  };
  const tone = (ue) => colour(ue.cause === "no_traffic" ? "--muted" : isPoor(ue) ? "--bad" : "--text");
  const traces = [
    ...stations.map((station) => beams(station, ues, ues.length > 3 * MOST_NAMED_UES ? 0.14 : 0.3)),
    ...stations.map((station) => beams(station, ues.filter((ue) => ue.id === chosen), 0.6)),
    {
      meta: "stations", ...pointsOf(stations), mode: "markers+text", textposition: "bottom center", hoverinfo: "skip",
      text: stations.map((station) => shortLabel(station.id) + (station.up ? "" : `, ${station.state}`)),
      marker: {
        size: 14, color: stations.map((station) => stationColour(station.index)),
        symbol: stations.map((station) => (station.up ? "triangle-up" : "triangle-up-open")),
      },
    },
    {
      meta: "ues", ...pointsOf(ues), mode: "markers+text", textposition: "top center", hoverinfo: "text",
      customdata: ues.map((ue) => ue.id),
      text: ues.map((ue) => (few || ue.id === chosen ? shortLabel(ue.id) : "")),
      hovertext: ues.map((ue) => asText(ue.id + (ue.station === null ? "" : `: ${ue.station}, beam ${ue.beam}`))),
      marker: {
        size: ues.map((ue) => (ue.id === chosen ? 12 : few ? 8 : 6)), color: ues.map(tone), opacity: 1,
        line: { color: colour("--marker"), width: ues.map((ue) => (ue.id === chosen ? 3 : 0)) },
      },
    },
  ];
  const [across, along] = rangesOf([...stations, ...ues], status.run.run);
  draw(element, traces, {
    height: 340,
    margin: { l: 44, r: 8, t: 6, b: 34 },
    showlegend: false,
    hovermode: "closest",
    xaxis: axis("x (m)", { range: across }),
    yaxis: axis("y (m)", { range: along, scaleanchor: "x" }),
  });
  element.removeAllListeners("plotly_click");
  element.on("plotly_click", ({ points: [point] }) => choose(point.customdata));
}
