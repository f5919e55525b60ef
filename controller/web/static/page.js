// Polls the controller and fills in the page. Users' text only ever goes in as textContent.

import { drawHistory, drawMap, drawTrail, phaseOf } from "./charts.js";
import { Trail } from "./trail.js";

const POLL_MS = 1000;
const HEADLINES = {
  empty: "No network yet",
  waiting: "Waiting for the stations",
  learning: "Learning",
  met: "Target met",
  stalled: "Below the target",
  short: "Some UEs are short",
  out_of_reach: "Target out of reach",
  silent: "The network is silent",
  no_ues: "No UEs",
  all_idle: "Every UE is idle",
  no_traffic: "No traffic",
  no_target: "Running",
  shadow: "Shadow mode",
  preparing: "Starting",
  locked: "Token needed",
  disconnected: "Disconnected",
};

const byId = (id) => document.getElementById(id);
const say = (id, text) => { byId(id).textContent = text; };
const fixed = (value, digits = 0) => value == null ? "–"
  : value.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
const percent = (share) => (share == null ? "–" : `${fixed(100 * share)}%`);

const trail = new Trail();
let shown = null;
let targetEdited = false;

async function call(path, options = {}) {
  const token = sessionStorage.getItem("token");
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch(path, { ...options, headers, signal: AbortSignal.timeout(8000) });
  const body = await response.json();
  if (!response.ok) throw Object.assign(new Error(body.detail), { status: response.status, code: body.code });
  return body;
}

function setVerdict(state, summary) {
  byId("verdict").dataset.state = state;
  say("headline", HEADLINES[state]);
  say("summary", summary);
  document.title = `${HEADLINES[state]} · satcts`;
  byId("token-form").hidden = state !== "locked";
  byId("target-form").hidden = ["locked", "empty", "preparing", "disconnected"].includes(state);
  byId("live").hidden = shown === null || ["locked", "empty", "preparing"].includes(state);
  byId("live").classList.toggle("stale", state === "disconnected");
}

function fillTable(id, items, cellsOf, decorate) {
  byId(id).replaceChildren(...items.map((item) => {
    const row = document.createElement("tr");
    for (const text of cellsOf(item)) row.insertCell().textContent = text;
    row.cells[0].title = item.id;
    decorate(row.cells, item);
    return row;
  }));
}

function showTiles(status) {
  const met = status.target_met_slot ? `, met at slot ${fixed(status.target_met_slot)}` : "";
  const phase = phaseOf(status.phase ?? "–");
  say("throughput", fixed(status.throughput, 2));
  say("throughput-note", status.target === null ? "no target" : `target ${status.target}${met}`);
  say("phase", phase.name);
  say("phase-note", phase.note);
  say("jain", fixed(status.jain, 3));
  const timed = status.decision_p50_us != null;
  say("decision", timed ? `${fixed(status.decision_p50_us)} µs` : "–");
  say("decision-note", timed ? `median; 99% within ${fixed(status.decision_p99_us)} µs` : "");
}

function placeOf(ue) {
  if (!ue.active) return "idle";
  if (ue.station === null) return "unserved";
  return ue.time_share < 1 ? `${ue.station}, ${percent(ue.time_share)} of the time` : ue.station;
}

function throughputOf(ue) {
  const got = ue.sent_share === 0 ? "not sent" : fixed(ue.throughput, 2);
  return ue.target ? `${ue.short ? "✕ " : ""}${got} of ${ue.target}` : got;
}

function allowedFor({ allowed }) {
  if (allowed === null) return "all";
  const parts = Object.entries(allowed).filter(([, beams]) => beams.length)
    .map(([station, beams]) => (beams === "all" ? station : `${station}: ${beams.join(", ")}`));
  return parts.join("; ") || "none";
}

function strongestFor({ strongest }) {
  if (!strongest) return "–";
  const { station, beam, rsrp_dbm: rsrp, snr_db: snr } = strongest;
  return `${station}: ${beam}, ${rsrp === null ? `${fixed(snr)} dB` : `${fixed(rsrp)} dBm`}`;
}

function showTables(status, topRate) {
  fillTable("stations", status.stations, (station) => {
    const { ack, nack, dtx } = station.outcomes;
    const share = ack + nack + dtx ? ack / (ack + nack + dtx) : null;
    const state = `${station.up ? "●" : "✕"} ${station.shared_id ? "id shared" : station.state}`;
    return [station.id, state, station.ues, percent(share), fixed(station.missed_slots), fixed(station.late_slots)];
  }, (cells, station) => { cells[1].className = station.up && !station.shared_id ? "up" : "down"; });
  const gaps = status.gap_share ? `, whose gaps lately took ${percent(status.gap_share)} of the UEs' time` : "";
  say("timeouts", `Since the start. ${fixed(status.timeouts)} slots timed out; ${fixed(status.observations)} transmissions were learned from. There were ${fixed(status.handovers)} handovers${gaps}.`);
  const adapting = new Set(status.stations.filter((s) => s.rate_control).map((s) => s.id));
  const rateOf = (ue) => (adapting.has(ue.station) ? fixed(ue.sent_rate, 2) : ue.rate ?? "–");
  fillTable("ues", status.ues, (ue) => [
    ue.id, placeOf(ue), ue.beam ?? "–", rateOf(ue), percent(ue.ack_share),
    throughputOf(ue), allowedFor(ue), strongestFor(ue),
  ], (cells, ue) => {
    cells[0].parentElement.classList.toggle("idle", !ue.active);
    for (const cell of [cells[1], cells[6], cells[7]]) cell.title = cell.textContent;
    cells[5].className = "bar";
    cells[5].style.setProperty("--share", `${(100 * (ue.throughput ?? 0)) / topRate}%`);
  });
  byId("ue-table").classList.toggle("no-limits", status.ues.every((ue) => ue.allowed === null));
  byId("ue-table").classList.toggle("no-measurements", !status.measurements);
}

function drawCharts() {
  if (!shown?.map || byId("live").hidden) return;
  drawHistory(byId("history"), shown[byId("span").value], shown.status);
  for (const id of ["map", "trail-card"]) byId(id).hidden = !shown.map.rows;
  if (!shown.map.rows) return;
  drawTrail(byId("trail"), trail.of(byId("followed").value), shown.map, shown.status);
  drawMap(byId("map"), shown.map, shown.status);
}

function offerUes(ids) {
  const select = byId("followed");
  if (JSON.stringify(ids) === JSON.stringify([...select.options].map((option) => option.value))) return;
  const followed = select.value;
  select.replaceChildren(...ids.map((id) => new Option(id, id, false, id === followed)));
}

function contextOf(status) {
  const idle = status.ues.filter((ue) => !ue.active).length;
  return [
    status.policy,
    `${status.ues.length} UEs${idle ? `, ${idle} idle` : ""}`,
    status.sharing === "time" && "shared in time",
    status.objective === "proportional-fair" && "proportional-fair",
    `slot ${fixed(status.slot)}`,
  ].filter(Boolean).join(" · ");
}

function show(data) {
  const { status, map } = (shown = data);
  const learning = status.ues.some((ue) => ue.short) ? "short" : status.target === null ? "no_target" : "learning";
  const verdict = status.verdict === "learning" ? learning : status.verdict;
  const state = status.activity in HEADLINES ? status.activity : status.shadow ? "shadow" : verdict;
  setVerdict(status.waiting_for && !map ? "preparing" : state, status.summary);
  say("context", map ? contextOf(status) : "");
  if (!map) return;
  if (!targetEdited && document.activeElement !== byId("target")) byId("target").value = status.target ?? "";
  const part = map.rows < status.ues.length ? ` The first ${map.rows} UEs.` : "";
  say("map-note", `Shade: throughput seen on the beam; blank: untried; ring: assigned now.${part}`);
  trail.add(data);
  offerUes(status.ues.slice(0, map.rows).map((ue) => ue.id));
  showTiles(status);
  showTables(status, map.top_rate);
  drawCharts();
}

async function refresh() {
  let data;
  try {
    data = await call("dashboard/data");
  } catch (error) {
    if (error.status === 401) {
      const tried = sessionStorage.getItem("token") ? "That token was refused. " : "";
      setVerdict("locked", `${tried}Enter the controller's SATCTS_TOKEN.`);
    } else if (error.code === "starting") {
      setVerdict("preparing", `${error.message}.`);
    } else {
      const cause = error.status ? error.message : "The controller does not answer";
      setVerdict("disconnected", `${cause}. Still trying${shown?.map ? "; the figures below are old" : ""}.`);
    }
    return;
  }
  show(data);
}

byId("token-form").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", byId("token").value.trim());
  byId("token").value = "";
  refresh();
});

byId("target").addEventListener("input", () => { targetEdited = true; });
byId("target-form").addEventListener("submit", async (event) => {
  event.preventDefault();
  const target = byId("target").value === "" ? null : byId("target").valueAsNumber;
  try {
    await call("network", { method: "PATCH", body: JSON.stringify({ target }) });
    say("problem", "");
    targetEdited = false;
  } catch (error) {
    say("problem", `The target was not changed: ${error.message}`);
  }
  byId("problem").hidden = !byId("problem").textContent;
});

for (const id of ["span", "followed"]) byId(id).addEventListener("change", drawCharts);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawCharts);

for (;;) {
  if (!document.hidden) await refresh().catch(reportError);
  await new Promise((resume) => { setTimeout(resume, POLL_MS); });
}
