// Spells figures, and puts text into the page. Users' text only ever goes in as textContent.

export const byId = (id) => document.getElementById(id);

export function say(id, text) {
  byId(id).textContent = text;
}

const formats = [0, 1, 2, 3].map((digits) =>
  new Intl.NumberFormat("en", { minimumFractionDigits: digits, maximumFractionDigits: digits }));
export const fixed = (value, digits = 0) => (value == null ? "–" : formats[digits].format(value));
export const percent = (share) => (share == null ? "–" : `${fixed(100 * share)}%`);
export const counted = (count, noun) => `${fixed(count)} ${noun}${count === 1 ? "" : "s"}`;
export const nameOfRun = ({ run, label }) => `Run ${run}: ${label}`;

// Rows are kept and rewritten, so that a refresh loses neither a click nor the keyboard's focus.
export function fillTable(body, items, cellsOf, decorate) {
  while (body.rows.length > items.length) body.deleteRow(-1);
  items.forEach((item, index) => {
    const row = body.rows[index] ?? body.insertRow();
    cellsOf(item).forEach((text, column) => {
      const cell = row.cells[column] ?? row.insertCell();
      if (cell.textContent !== `${text}`) cell.textContent = cell.title = text;
    });
    decorate(row, item);
  });
}
