// Sorts, filters and pages the tables. Only one page is in the document, however long the table.
"use strict";

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

(() => {
  const PAGE = Number(document.body.dataset.pageRows);
  const period = document.getElementById("period");
  const byName = new Intl.Collator(undefined, { numeric: true }).compare;
  const amount = (cell) => parseFloat(cell.replaceAll(",", ""));

  function sorted(rows, column, sign, numeric) {
    const keyed = rows.map((row) => [numeric ? amount(row[column]) : row[column], row]);
    const empty = ([key]) => key === "" || Number.isNaN(key);
    const compare = numeric ? (a, b) => a - b : byName;
    const known = keyed.filter((each) => !empty(each)).sort((a, b) => sign * compare(a[0], b[0]));
    return known.concat(keyed.filter(empty)).map(([, row]) => row);
  }

  for (const box of document.querySelectorAll(".table")) {
    const { numeric, rows: given } = JSON.parse(box.querySelector("script").textContent);
    const headers = [...box.querySelectorAll("th")];
    const pager = box.querySelector(".pager");
    const periodColumn = box.dataset.periodColumn;
    let rows = given, first = 0, sought = "";

    const turn = (textContent, to, disabled) =>
      element("button", { textContent, disabled, onclick: () => draw(to) });

    function draw(from) {
      first = from;
      const shown = rows.filter((row) =>
        (!periodColumn || row[periodColumn] === period.value) &&
        (!sought || row.some((cell) => cell.toLowerCase().includes(sought))));
      const last = Math.min(first + PAGE, shown.length);
      const cell = (textContent, n) =>
        element("td", { className: numeric[n] ? "number" : "" }, element("bdi", { textContent }));
      box.querySelector("tbody").replaceChildren(
        ...shown.slice(first, last).map((row) => element("tr", {}, ...row.map(cell))));
      pager?.replaceChildren(
        turn("Previous", first - PAGE, first === 0),
        turn("Next", last, last === shown.length),
        shown.length ? `Rows ${first + 1} to ${last} of ${shown.length.toLocaleString("en")}` : "No rows");
    }

    headers.forEach((header, column) => {
      header.replaceChildren(element("button", { textContent: header.textContent }));
      header.onclick = () => {
        const rising = header.getAttribute("aria-sort") !== "ascending";
        headers.forEach((each) => each.removeAttribute("aria-sort"));
        header.setAttribute("aria-sort", rising ? "ascending" : "descending");
        rows = sorted(given, column, rising ? 1 : -1, numeric[column]);
        draw(0);
      };
    });
    if (pager) {
      const filter = element("input", { type: "search", placeholder: "Filter", ariaLabel: "Filter" });
      filter.oninput = () => {
        sought = filter.value.trim().toLowerCase();
        draw(0);
      };
      box.querySelector(".table-head").append(filter);
    }
    if (periodColumn) period.addEventListener("change", () => draw(0));
    draw(0);
  }
})();
