// Sorts and pages the report's table. Without it, the table is whole and in order of rank.
"use strict";

const PRINTED_ROWS = 100;
const section = document.getElementById("designs");
if (section) {
  const body = section.querySelector("tbody");
  const pager = section.querySelector(".pager");
  const steps = [...pager.querySelectorAll("button")];
  const rows = [...body.rows];
  const size = Number(section.dataset.pageRows);
  const last = Math.ceil(rows.length / size) - 1;
  const count = (number) => number.toLocaleString("en");
  let page = 0;

  const targets = () => [0, Math.max(page - 1, 0), Math.min(page + 1, last), last];
  const show = (wanted, first = wanted * size, most = size) => {
    page = wanted;
    body.replaceChildren(...rows.slice(first, first + most));
    pager.hidden = last === 0;
    pager.firstElementChild.textContent =
      `${count(first + 1)} to ${count(first + body.rows.length)} of ${count(rows.length)}`;
    targets().forEach((to, step) => steps[step].setAttribute("aria-disabled", to === page));
  };
  const sort = (heading) => {
    const descending = heading.getAttribute("aria-sort") === "ascending";
    section.querySelector("[aria-sort]").removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", descending ? "descending" : "ascending");
    const key = (row) => {
      const place = row.cells[heading.cellIndex].dataset.place;
      return place === undefined ? rows.length : descending ? -place : +place;
    };
    rows.sort((one, other) => key(one) - key(other));
    show(0);
  };

  steps.forEach((button, step) => button.addEventListener("click", () => show(targets()[step])));
  for (const button of section.querySelectorAll("thead button")) {
    button.addEventListener("click", () => sort(button.parentElement));
  }
  addEventListener("beforeprint", () => show(page, 0, PRINTED_ROWS));
  addEventListener("afterprint", () => show(page));
  show(0);
}

// Shows one output at a time. Without it, all are shown.
const panels = [...document.querySelectorAll("#outputs .panel")];
if (panels.length > 1) {
  const choices = document.querySelector("#outputs .choices");
  const choose = (chosen) =>
    panels.forEach((panel, place) => {
      panel.hidden = place !== chosen;
      choices.children[place].setAttribute("aria-current", place === chosen);
    });
  [...choices.children].forEach((button, place) =>
    button.addEventListener("click", () => choose(place)),
  );
  choices.hidden = false;
  choose(Math.max([...choices.children].findIndex((each) => each.hasAttribute("aria-current")), 0));
}
