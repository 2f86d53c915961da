"use strict";
const table = document.querySelector(".items");
const [find, only, shown] = ["find", "only", "shown"].map(id => document.getElementById(id));
const plain = text => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
const items = [...table.tBodies].map(body => {
  const button = body.querySelector("button");
  return { body, button, name: plain(button.textContent), kinds: body.dataset.kinds.split(" ") };
});

function open(item, wanted) {
  item.button.setAttribute("aria-expanded", wanted);
  item.body.classList.toggle("is-open", wanted);
  item.body.rows[1].hidden = !wanted;
}

function filter() {
  const words = plain(find.value).split(/\s+/);
  for (const { body, name, kinds } of items) {
    body.hidden = !(words.every(word => name.includes(word)) && (!only.value || kinds.includes(only.value)));
  }
  const count = items.filter(item => !item.body.hidden).length;
  shown.textContent = count === items.length ? "" :
    `Showing ${count.toLocaleString("en")} of ${items.length.toLocaleString("en")}. The figures above are for all rows.`;
}

// Names go from A to Z first, and numbers from the largest. A third click gives the sheet's order.
function sort(heading) {
  const column = heading.cellIndex;
  const orders = column ? ["descending", "ascending"] : ["ascending", "descending"];
  const order = orders[orders.indexOf(heading.getAttribute("aria-sort")) + 1];
  for (const other of table.tHead.rows[0].cells) other.removeAttribute("aria-sort");
  if (order) heading.setAttribute("aria-sort", order);
  const sign = { ascending: 1, descending: -1 }[order];
  const names = new Intl.Collator(undefined, { numeric: true });
  const keyed = items.map(item => [parseFloat(item.body.rows[0].cells[column]?.dataset.value), item]);
  if (order && column) keyed.sort(([a], [b]) => isNaN(a) - isNaN(b) || sign * (a - b) || 0);
  else if (order) keyed.sort(([, a], [, b]) => sign * names.compare(a.name, b.name));
  table.append(...keyed.map(([, item]) => item.body));
}

function show(kind) {
  [find.value, only.value] = ["", kind];
  filter();
}

find.addEventListener("input", filter);
only.addEventListener("change", filter);
for (const heading of table.tHead.rows[0].cells) heading.addEventListener("click", () => sort(heading));
for (const item of items) {
  item.body.rows[0].addEventListener("click", () => open(item, item.body.rows[1].hidden));
}
for (const button of document.querySelectorAll("[data-only]")) {
  button.addEventListener("click", () => {
    show(button.dataset.only);
    document.getElementById("items").scrollIntoView();
  });
}
for (const link of document.querySelectorAll("a[href^='#row-']")) {
  link.addEventListener("click", () => {
    const item = items.find(item => `#${item.body.id}` === link.hash);
    if (item.body.hidden) show("");
    open(item, true);
  });
}
filter();  // A browser may have put back what was typed.
