// One UE's charts: its past on one time axis, and what the policy believes of its beams.

import { QUANTITIES } from "./network.js";
import { asText, axis, beamAxis, colour, draw, edgesOf, middlesOf, panel, shortLabel, slotAxis, stationColour, suffixOf } from "./plot.js";
import { counted, fixed, nameOfRun } from "./text.js";

const MOST_HANDOVER_LINES = 30;
const MOST_BELIEF_STATIONS = 4;

const hasAny = (values) => values.some((value) => value !== null);
const slotsOf = (history, shift = 0) => middlesOf(history.throughput, history.first_slot + shift, history.slots_per_point);

export function factsOf(ue) {
  const facts = [];
  if (ue.allowed) {
    const parts = Object.entries(ue.allowed).filter(([, beams]) => beams.length)
      .map(([station, beams]) => (beams === "all" ? station : `${station}: ${beams.join(", ")}`));
    facts.push(`Allowed beams: ${parts.join("; ") || "none"}.`);
  }
  if (ue.strongest) {
    const { station, beam, rsrp_dbm: rsrp, snr_db: snr } = ue.strongest;
    facts.push(`Strongest reported: ${station} beam ${beam}, at ${rsrp === null ? `${fixed(snr)} dB` : `${fixed(rsrp)} dBm`}.`);
  }
  return facts.join(" ");
}

// Each is an axis's title, its settings, and its series as [name, key].
function panelsOf(history, unit) {
  const reports = [["Strongest beam", "strongest"], ["Beam in use", "serving"]].filter(([, key]) => hasAny(history[key]));
  const levels = ["dB", "dBm"].map((own) => [
    `Reported<br>${own === "dB" ? "SNR" : "RSRP"} (${own})`, {}, reports.filter(([, key]) => history[`${key}_unit`] === own),
  ]);
  return [
    [`Throughput<br>(${asText(unit)})`, { rangemode: "tozero" }, [["Throughput", "throughput"]]],
    ["BLER<br>(%)", { range: [-4, 104], tickvals: [0, 50, 100] }, [["BLER", "bler"]]],
    ["MCS<br>(index)", { rangemode: "tozero", autorangeoptions: { include: 1 } }, [["MCS", "mcs"]]],
    ...levels.filter(([, , series]) => series.length),
  ];
}

function series(name, history, key, shift, tone, more) {
  const x = slotsOf(history, shift);
  const y = history[key].map((value) => (key === "bler" && value !== null ? 100 * value : value));
  // Reports come now and then, so they are joined up. A hole in anything else means no traffic.
  const isSparse = key === "strongest" || key === "serving";
  const isLone = (index) => y[index - 1] == null && y[index + 1] == null;
  return {
    name, meta: key, x, y, connectgaps: isSparse, mode: "lines+markers", hovertemplate: "%{y:.2f}",
    line: { color: colour(tone), width: 1.6 }, marker: { size: y.map((_, index) => 3 * isLone(index)), line: { width: 0 }, opacity: 1 },
    showlegend: false, ...more,
  };
}

function beamsAndHandovers(history, stations, edges, yaxis) {
  const x = slotsOf(history);
  const place = history.station.map((id) => stations.findIndex((station) => station.id === id));
  const moves = x.map((_, index) => index).filter((index) => history.handovers[index]);
  const beams = {
    name: "Beam", meta: "beam", yaxis, x, mode: "markers", showlegend: false, hovertemplate: "%{text}",
    y: place.map((station, index) => (station < 0 ? null : edges[station] + history.beam[index])),
    text: place.map((station, index) => (station < 0 ? "" : `${asText(history.station[index])} beam ${history.beam[index]}`)),
    marker: { size: 4, color: place.map((station) => stationColour(Math.max(0, station))) },
  };
  const handovers = {
    name: "Handover", meta: "handovers", yaxis, mode: "markers", cliponaxis: false, hovertemplate: "%{text}",
    x: moves.map((index) => x[index]),
    y: moves.map(() => edges.at(-1) - 0.5),
    text: moves.map((index) => counted(history.handovers[index], "time")),
    marker: { symbol: "triangle-down", size: 8, color: colour("--marker") },
  };
  return [beams, handovers];
}

// `other` has another run's history of this UE, which is moved so that both runs begin together.
export function drawTimeline(element, history, { status, beams }, need, other) {
  const panels = panelsOf(history, status.unit);
  const [count, edges] = [panels.length + 1, edgesOf(beams)];
  const [traces, axes] = [[], {}];
  const yOf = (index) => `y${suffixOf(index)}`;
  const place = (index, settings) => { axes[`yaxis${suffixOf(index)}`] = { ...settings, domain: panel(index, count, 0.035) }; };
  panels.forEach(([title, settings, lines], index) => {
    place(index, axis(title, { nticks: 4, ...settings }));
    for (const [name, key] of lines) {
      const [yaxis, showlegend] = [yOf(index), key === "serving" || key === "strongest"];
      traces.push(series(name, history, key, 0, { strongest: "--good" }[key] ?? "--accent", { yaxis, showlegend }));
      if (other && !showlegend) {
        const label = asText(nameOfRun(other.run));
        traces.push(series(label, other.history, key, other.shift, "--other", { yaxis, showlegend: !index }));
      }
    }
  });
  const beamAt = yOf(count - 1);
  place(count - 1, beamAxis("Station<br>and beam", edges, status.stations));
  const [beamDots, handovers] = beamsAndHandovers(history, status.stations, edges, beamAt);
  const range = [history.first_slot - 1, Math.max(status.slot, history.first_slot + 10)];
  if (need) {
    const line = { color: colour("--text"), width: 1.2, dash: "dash" };
    traces.push({ name: need.name, x: range, y: [need.value, need.value], mode: "lines", line, hoverinfo: "skip" });
  }
  const across = edges.map((edge) => ({
    type: "line", xref: "paper", x0: 0, x1: 1, yref: beamAt, y0: edge - 0.5, y1: edge - 0.5,
    line: { color: colour("--line"), width: 1 }, layer: "below",
  }));
  const down = (handovers.x.length > MOST_HANDOVER_LINES ? [] : handovers.x).map((x) => ({
    type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line: { color: colour("--marker"), width: 1, dash: "dot" },
  }));
  draw(element, [...traces, beamDots, handovers], {
    height: 70 + Math.max(380, 82 * count),
    showlegend: true,
    hovermode: "x unified",
    hoversubplots: "axis",
    xaxis: slotAxis(range, { anchor: beamAt }),
    shapes: [...across, ...down],
    ...axes,
  });
}

export function drawBeliefs(element, beliefs, ue) {
  const peak = (own) => (own.station === ue.station ? Infinity : Math.max(...own.mean.map((mean) => mean ?? -1e9)));
  const all = beliefs.stations.map((own, index) => ({ ...own, index }));
  const shown = all.toSorted((a, b) => peak(b) - peak(a)).slice(0, MOST_BELIEF_STATIONS).sort((a, b) => a.index - b.index);
  const floor = beliefs.quantity === "throughput" ? 0 : -Infinity;
  const [traces, axes] = [[], {}];
  shown.forEach((own, row) => {
    const [suffix, tone] = [suffixOf(row), stationColour(own.index)];
    const base = own.mean.map((mean, beam) => Math.max(floor, mean - 2 * own.deviation[beam]));
    const spread = (beam) => (own.deviation[beam] === null ? "" : ` ± ${fixed(2 * own.deviation[beam], 1)}`);
    const yaxis = `y${suffix}`;
    traces.push({
      type: "bar", meta: "spread", yaxis, base, width: 1, hoverinfo: "skip", marker: { color: tone, opacity: 0.22, line: { width: 0 } },
      y: own.mean.map((mean, beam) => (own.deviation[beam] === null ? null : mean + 2 * own.deviation[beam] - base[beam])),
    }, {
      meta: "mean", yaxis, y: own.mean, mode: "lines+markers", marker: { size: 3 }, line: { color: tone, width: 1.5 }, hoverinfo: "text",
      text: own.mean.map((mean, beam) => `Beam ${beam}: ${fixed(mean, 1)}${spread(beam)} ${asText(beliefs.unit)}`),
    });
    if (own.station === ue.station) {
      const marker = { symbol: "circle-open", size: 12, color: colour("--marker"), line: { width: 2 } };
      traces.push({ yaxis, x: [ue.beam], y: [own.mean[ue.beam] ?? 0], mode: "markers", marker, hoverinfo: "skip", cliponaxis: false });
    }
    const title = `${QUANTITIES[beliefs.quantity]} at ${shortLabel(own.station)}<br>(${asText(beliefs.unit)})`;
    axes[`yaxis${suffix}`] = axis(title, { domain: panel(row, shown.length, 0.05), nticks: 5, matches: row ? "y" : undefined });
  });
  const beams = Math.max(...shown.map((own) => own.mean.length));
  draw(element, traces, {
    height: 50 + Math.min(380, 200 * shown.length),
    margin: { l: 44, r: 8, t: 10, b: 34 },
    showlegend: false,
    barmode: "overlay",
    hovermode: "x",
    xaxis: axis("Beam (index)", { showgrid: false, range: [-0.5, beams - 0.5], anchor: `y${suffixOf(shown.length - 1)}`, tickformat: "d", dtick: beams < 10 ? 1 : undefined }),
    ...axes,
  });
  return shown.length < all.length ? ` These are its ${shown.length} best stations.` : "";
}
