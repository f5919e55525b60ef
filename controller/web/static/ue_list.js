// The table of UEs, which can be searched and sorted. At first the worst come first.

import { byId, fillTable, fixed, percent, say } from "./text.js";

const FIRST_ROWS = 100;
const CAUSES = new Map([
  ["no_traffic", "No traffic"],
  ["in_handover", "In handover"],
  ["crowded_out", "Crowded out"],
  ["interfered", "Interfered with"],
  ["blocked", "Blocked"],
  ["no_beam", "No good beam"],
  ["searching", "Off its best beam"],
  ["unexplained", "Unclear"],
]);
const inOrder = new Intl.Collator("en", { numeric: true }).compare;
const folded = (text) => text.normalize("NFKC").toLowerCase().trim();

export const isPoor = (ue) => Boolean(ue.cause) && ue.cause !== "no_traffic";

function placeOf(ue) {
  if (!ue.active) return "idle";
  if (ue.station === null) return "unserved";
  return ue.time_share < 1 ? `${ue.station}, ${percent(ue.time_share)} of the time` : ue.station;
}

function throughputOf(ue) {
  const got = ue.sent_share === 0 ? "not sent" : fixed(ue.throughput, 2);
  return ue.target ? `${ue.short ? "✕ " : ""}${got} of ${ue.target}` : got;
}

// They are named as in the table's head. Each has the value to sort by, and how to spell it.
const COLUMNS = {
  id: [(ue) => ue.id, String],
  cause: [(ue) => CAUSES.get(ue.cause) ?? ue.cause, (text) => text ?? ""],
  need: [(ue) => ue.need_share, percent],
  throughput: [(ue) => ue.throughput, (_, ue) => throughputOf(ue)],
  mean: [(ue) => ue.mean, (value) => fixed(value, 2)],
  other: [(ue) => ue.other, (value) => fixed(value, 2)],
  bler: [(ue) => (ue.ack_share === null ? null : 1 - ue.ack_share), percent],
  rate: [(ue) => ue.sent_rate, (value) => fixed(value, 2)],
  station: [(ue) => ("active" in ue ? placeOf(ue) : null), (text) => text ?? ""],
  beam: [(ue) => ue.beam, (beam) => beam ?? "–"],
  handovers: [(ue) => ue.handovers, (count) => fixed(count)],
};

const heads = [...document.querySelectorAll("#ue-table th")];
let [sortedBy, direction, showsAll] = ["need", 1, false];

export function sorted(ues, column = "need", way = 1) {
  const [valueOf] = COLUMNS[column];
  return ues.toSorted((first, second) => {
    const [a, b] = [valueOf(first), valueOf(second)];
    if (a == null || b == null) return (a == null) - (b == null);
    return way * (typeof a === "string" ? inOrder(a, b) : a - b);
  });
}

export function showUeList(ues, chosen, hiddenColumns) {
  const words = folded(byId("search").value);
  const matches = (ue) => ["id", "cause", "station"].some((key) => folded(COLUMNS[key][0](ue) ?? "").includes(words));
  const found = sorted(words ? ues.filter(matches) : ues, sortedBy, direction);
  const listed = showsAll ? found : found.slice(0, FIRST_ROWS);
  for (const head of heads) {
    head.hidden = hiddenColumns.includes(head.dataset.column);
    head.ariaSort = head.dataset.column !== sortedBy ? null : direction > 0 ? "ascending" : "descending";
  }
  const cellsOf = (ue) => heads.map(({ dataset: { column } }) => COLUMNS[column][1](COLUMNS[column][0](ue), ue));
  fillTable(byId("ues"), listed, cellsOf, (row, ue) => {
    heads.forEach((head, index) => {
      row.cells[index].hidden = head.hidden;
      row.cells[index].dataset.column = head.dataset.column;
    });
    Object.assign(row, { tabIndex: 0, ariaCurrent: ue.id === chosen ? "true" : null });
    row.dataset.ue = ue.id;
    row.className = isPoor(ue) ? "poor" : ue.cause ? "idle" : "";
    row.style.setProperty("--share", `${Math.min(100, 100 * ue.need_share)}%`);
  });
  const part = found.length < ues.length ? `${fixed(found.length)} of ` : "";
  say("ue-count", `${part}${fixed(ues.length)}${ues.some(isPoor) ? `, of which ${fixed(ues.filter(isPoor).length)} held back` : ""}`);
  say("show-all", `Show all ${fixed(found.length)}`);
  byId("show-all").hidden = listed.length === found.length;
}

export function watchUeList(redraw, choose) {
  byId("search").addEventListener("input", redraw);
  byId("show-all").addEventListener("click", () => {
    showsAll = true;
    redraw();
  });
  for (const head of heads) {
    head.addEventListener("click", () => {
      [sortedBy, direction] = [head.dataset.column, head.dataset.column === sortedBy ? -direction : 1];
      redraw();
    });
  }
  const chooseRow = (event) => choose(event.target.closest("tr").dataset.ue);
  byId("ues").addEventListener("click", chooseRow);
  byId("ues").addEventListener("keydown", (event) => event.key === "Enter" && chooseRow(event));
}
