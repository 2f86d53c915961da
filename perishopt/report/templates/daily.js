"use strict";
const [find, shown] = ["find", "shown"].map(id => document.getElementById(id));
const plain = text => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
const items = [...document.querySelectorAll("[data-find]")].map(
  element => ({ element, name: plain(element.dataset.find) })
);
const groups = [...document.querySelectorAll("[data-group]")];
const closedFolds = groups.filter(group => group.open === false);

// The class hides an item only on the screen, so a search never cuts a supplier's list short.
function filter() {
  const words = plain(find.value).split(/\s+/).filter(Boolean);
  const isFinding = words.length > 0;
  const found = new Set();
  for (const { element, name } of items) {
    const matches = words.every(word => name.includes(word));
    element.classList.toggle("unmatched", !matches);
    if (matches) found.add(name);
  }
  for (const group of groups) {
    const isEmpty = isFinding && !group.querySelector("[data-find]:not(.unmatched)");
    group.classList.toggle("unmatched", isEmpty);
  }
  for (const fold of closedFolds) fold.open = isFinding;
  document.body.classList.toggle("finding", isFinding);
  shown.textContent = isFinding ? `${found.size.toLocaleString("en")} found` : "";
}

find.addEventListener("input", () => {
  filter();
  // The box sticks to the top of the screen, and what is found starts just below its own place.
  document.getElementById("found").scrollIntoView();
});
// The choice stays until another is made, since a phone may print long after this call returns.
for (const button of document.querySelectorAll("[data-print]")) {
  button.addEventListener("click", () => {
    document.getElementById(`print-${button.dataset.print}`).checked = true;
    print();
  });
}
if (find.value) filter();  // A browser may have put back what was typed.
