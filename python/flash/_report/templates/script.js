"use strict";

// A number, or text; null for an empty cell, which goes last in either direction.
function keyOf(cell) {
  if ("value" in cell.dataset) return Number(cell.dataset.value);
  return cell.textContent === "–" ? null : cell.textContent;
}

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const rows = Array.from(body.rows, (row) => [keyOf(row.cells[heading.cellIndex]), row]);
  rows.sort(([a], [b]) => (a === null) - (b === null) || sign * ((a > b) - (a < b)));
  body.replaceChildren(...rows.map(([, row]) => row));
}

for (const button of document.querySelectorAll("#candidates th button")) {
  button.addEventListener("click", () => sortBy(button.parentElement));
}

// A link to a folded figure unfolds it.
for (const link of document.querySelectorAll("#candidates a")) {
  link.addEventListener("click", () => {
    document.querySelector(link.hash).closest("details")?.setAttribute("open", "");
  });
}
