// Polls the controller and fills in the page. What is chosen is kept in the address, for a reload.

import { drawFloor, hasFloorPlan } from "./floor.js";
import { drawMap, drawThroughput, phaseOf } from "./network.js";
import { byId, counted, fillTable, fixed, nameOfRun, percent, say } from "./text.js";
import { isPoor, showUeList, sorted, watchUeList } from "./ue_list.js";
import { drawBeliefs, drawTimeline, factsOf } from "./ue_view.js";

const POLL_MS = 1000;
const STARVED_SHARE = 0.05; // of its need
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

// Its keys are ue, span, run for one that has ended, and versus for one to compare with.
const choices = () => new URLSearchParams(location.hash.slice(1));
let shown = null;
let endedRuns = { during: null, runs: [] };
let [targetEdited, latestRefresh] = [false, 0];

async function call(path, query = {}, options = {}) {
  const token = sessionStorage.getItem("token");
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const search = new URLSearchParams(Object.entries(query).filter(([, value]) => value));
  const response = await fetch(`${path}?${search}`, { ...options, headers, signal: AbortSignal.timeout(8000) });
  const body = await response.json();
  if (!response.ok) throw Object.assign(new Error(body.detail), { status: response.status, code: body.code });
  return body;
}

function remember(key, value) {
  const chosen = choices();
  if (value) chosen.set(key, value);
  else chosen.delete(key);
  history.replaceState(null, "", `#${chosen}`);
}

function choose(key, value) {
  remember(key, value);
  complain("");
  return refresh();
}

function complain(text) {
  say("problem", text);
  byId("problem").hidden = !text;
}

function setVerdict(state, summary, headline = HEADLINES[state]) {
  byId("verdict").dataset.state = state;
  say("headline", headline);
  say("summary", summary);
  document.title = `${headline} · satcts`;
  byId("token-form").hidden = state !== "locked";
  byId("target-form").hidden = ["locked", "empty", "preparing", "disconnected", "ended"].includes(state);
  byId("live").hidden = !shown?.beams.length || state === "locked";
  byId("live").classList.toggle("stale", state === "disconnected");
}

function showVerdict({ status, beams }) {
  const learning = status.ues.some((ue) => ue.short) ? "short" : status.target === null ? "no_target" : "learning";
  const verdict = status.verdict === "learning" ? learning : status.verdict;
  const state = status.activity in HEADLINES ? status.activity : status.shadow ? "shadow" : verdict;
  const summary = status.summary.replace(/(?<=\d) per UE/g, (words) => ` ${status.unit}${words}`);
  const starved = status.ues.filter((ue) => isPoor(ue) && ue.need_share !== null && ue.need_share < STARVED_SHARE).length;
  if (starved && (state === "met" || state === "no_target")) {
    const who = `${counted(starved, "UE")} ${starved === 1 ? "gets" : "get"} next to nothing`;
    setVerdict("short", summary, `${HEADLINES[state]}, but ${who}`);
  } else {
    setVerdict(status.waiting_for && !beams.length ? "preparing" : state, summary);
  }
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
  if (!targetEdited && document.activeElement !== byId("target")) byId("target").value = status.target ?? "";
}

function showStations(status) {
  fillTable(byId("stations"), status.stations, (station) => {
    const { ack, nack, dtx } = station.outcomes;
    const bler = ack + nack + dtx ? (nack + dtx) / (ack + nack + dtx) : null;
    const state = `${station.up ? "●" : "✕"} ${station.shared_id ? "id shared" : station.state}`;
    return [station.id, state, station.ues, percent(bler), fixed(station.missed_slots), fixed(station.late_slots)];
  }, (row, station) => { row.cells[1].className = station.up && !station.shared_id ? "up" : "down"; });
  const gaps = status.gap_share ? `, whose gaps lately took ${percent(status.gap_share)} of the UEs' time` : "";
  say("timeouts", `Since the start. ${fixed(status.timeouts)} slots timed out; ${fixed(status.observations)} transmissions were learned from. There were ${fixed(status.handovers)} handovers${gaps}.`);
}

function contextOf(status) {
  const idle = status.ues.filter((ue) => !ue.active).length;
  return [
    status.policy,
    `${counted(status.ues.length, "UE")}${idle ? `, ${idle} idle` : ""}`,
    status.sharing === "time" && "shared in time",
    status.objective === "proportional-fair" && "proportional-fair",
    `slot ${fixed(status.slot)}`,
  ].filter(Boolean).join(" · ");
}

function offerRuns(present) {
  const ended = endedRuns.runs.filter(({ run }) => run !== present.run).map((info) => [nameOfRun(info), info.run]).reverse();
  for (const [id, first] of [["run", [["Live", ""], [`${nameOfRun(present)}, so far`, present.run]]], ["versus", [["nothing", ""]]]]) {
    const options = [...first, ...ended];
    if (byId(id).dataset.options !== JSON.stringify(options)) {
      byId(id).dataset.options = JSON.stringify(options);
      byId(id).replaceChildren(...options.map(([text, value]) => new Option(text, value)));
    }
    byId(id).value = choices().get(id) ?? "";
  }
  [byId("runs").hidden, byId("versus").parentElement.hidden] = [false, !ended.length];
}

function describeRun({ run, slot, throughput, unit }) {
  const slots = counted(slot - run.first_slot + 1, "slot");
  return `Run ${run.run} (${run.policy}, seed ${run.seed}) gave ${fixed(throughput, 2)} ${unit} per UE over ${slots}.`;
}

function showUes() {
  const { status, isEnded, own, other } = shown;
  const [means, others] = [own, other].map((run) => new Map(run?.ues.map((ue) => [ue.id, ue.throughput])));
  const ues = status.ues.map((ue) => ({ ...ue, mean: means.get(ue.id), other: others.get(ue.id) }));
  const hidden = [...(isEnded ? ["cause", "station", "beam", "mean"] : []), ...(other ? [] : ["mean", "other"])];
  say("other-run", other ? `Run ${other.run.run}` : "");
  say("need-note", `A UE's need is its own target, or else ${status.target ? "the network's" : "the top rate"}. Figures are over ${isEnded ? "the whole run" : "the last 200 slots, but handovers are since the start"}.`);
  showUeList(ues, choices().get("ue"), hidden);
}

function showUe(span) {
  const { status, view, other, otherView } = shown;
  const ue = status.ues.find(({ id }) => id === view.id);
  say("ue-name", ue.id);
  say("explanation", ue.explanation ?? "");
  byId("explanation").className = isPoor(ue) ? "poor" : "";
  say("ue-facts", factsOf(ue));
  const need = ue.target ? { name: "Its target", value: ue.target } : status.target && { name: "Mean target", value: status.target };
  const rival = otherView && { run: other.run, history: otherView.whole, shift: status.run.first_slot - other.run.first_slot };
  byId("beliefs-part").hidden = !view.beliefs;
  drawTimeline(byId("timeline"), view[span], shown, need, rival);
  if (!view.beliefs) return;
  const isSure = view.beliefs.stations.some(({ deviation }) => deviation.some((each) => each !== null));
  const band = isSure ? "The band is ±2 standard deviations." : "It does not say how sure it is.";
  say("beliefs-note", `${band} The ring is its choice.${drawBeliefs(byId("beliefs"), view.beliefs, ue)}`);
}

function show() {
  if (!shown) return;
  const { status, beams, isEnded, own, other, map, view } = shown;
  if (isEnded) setVerdict("ended", describeRun(own), nameOfRun(own.run));
  else showVerdict(shown);
  say("context", beams.length && !isEnded ? contextOf(status) : "");
  say("comparison", other ? `${isEnded ? "" : describeRun(own)} ${describeRun(other)}` : "");
  if (!beams.length) return;
  for (const element of document.querySelectorAll(".unit")) element.textContent = status.unit;
  for (const id of ["tiles", "stations-card"]) byId(id).hidden = isEnded;
  byId("floor-card").hidden = isEnded || !hasFloorPlan(status);
  byId("map-card").hidden = !map;
  byId("ue-card").hidden = !view;
  if (!isEnded) {
    showTiles(status);
    showStations(status);
  }
  const span = (byId("span").value = choices().get("span") === "recent" ? "recent" : "whole");
  showUes();
  drawThroughput(byId("history"), shown[span] ?? shown.whole, status, other);
  if (!byId("floor-card").hidden) drawFloor(byId("floor"), status, view?.id, (ue) => choose("ue", ue));
  if (view) showUe(span);
  if (!map) return;
  say("map-note", `Blank: no belief. Ring: its choice now.${map.rows < status.ues.length ? ` The first ${map.rows} UEs.` : ""}`);
  drawMap(byId("map"), shown);
}

// A run's file may have made room for newer ones, and a UE may have left or never been in a run.
async function unlessGone(request, onGone = () => {}) {
  try {
    return await request;
  } catch (error) {
    if (error.status !== 404 && error.status !== 422) throw error;
    onGone(error);
    return null;
  }
}

function chosenRun(key) {
  const run = choices().get(key);
  return run && unlessGone(call("dashboard/run", { run }), (error) => {
    remember(key, "");
    complain(`That run cannot be shown: ${error.message}.`);
  });
}

async function fetchAll() {
  let data = await call("dashboard/data");
  if (!data.beams.length) return data;
  const present = data.status.run;
  if (endedRuns.during !== present.run) endedRuns = { during: present.run, runs: await call("dashboard/runs") };
  const [ended, other] = await Promise.all([chosenRun("run"), chosenRun("versus")]);
  offerRuns(present);
  if (ended) data = { status: ended, whole: ended.whole, beams: ended.stations.map(({ beams }) => beams) };
  const own = ended || (other && await call("dashboard/run"));
  const [worst] = sorted(data.status.ues);
  // Until a UE is chosen, or one does badly, the view follows the worst.
  if (worst && isPoor(worst) && !choices().has("ue")) remember("ue", worst.id);
  const id = data.status.ues.find((ue) => ue.id === choices().get("ue"))?.id ?? worst?.id;
  const viewIn = (run) => id && unlessGone(call("dashboard/ue", { id, run }));
  const [view, otherView] = await Promise.all([viewIn(ended?.run?.run), other && viewIn(other.run.run)]);
  return { ...data, isEnded: Boolean(ended), own, other, view, otherView };
}

async function refresh() {
  const mine = (latestRefresh += 1);
  try {
    const data = await fetchAll();
    if (mine !== latestRefresh) return;
    shown = data;
  } catch (error) {
    if (error.status === 401) {
      const tried = sessionStorage.getItem("token") ? "That token was refused. " : "";
      setVerdict("locked", `${tried}Enter the controller's SATCTS_TOKEN.`);
    } else if (error.code === "starting") {
      shown = null;
      setVerdict("preparing", `${error.message}.`);
    } else {
      const cause = error.status ? error.message : "The controller does not answer";
      setVerdict("disconnected", `${cause}. Still trying${shown?.beams.length ? "; the figures below are old" : ""}.`);
    }
    return;
  }
  show();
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
    await call("network", {}, { method: "PATCH", body: JSON.stringify({ target }) });
    complain("");
    targetEdited = false;
  } catch (error) {
    complain(`The target was not changed: ${error.message}`);
  }
});

for (const id of ["span", "run", "versus"]) byId(id).addEventListener("change", () => choose(id, byId(id).value));
watchUeList(showUes, (ue) => choose("ue", ue).then(() => byId("explanation").scrollIntoView({ block: "nearest", behavior: "smooth" })));
// Old figures are drawn again only while they are still the news.
const redraw = () => ["disconnected", "locked"].includes(byId("verdict").dataset.state) || show();
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
addEventListener("resize", redraw);

for (;;) {
  if (!document.hidden) await refresh().catch(reportError);
  await new Promise((resume) => { setTimeout(resume, POLL_MS); });
}
