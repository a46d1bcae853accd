// Gives each numbered equation its number as an attribute. On a phone book.css shows that below
// the equation, where it stays in view while the equation scrolls.

for (const equation of document.querySelectorAll("div.math[id^='equation-']")) {
  const isTagged = /^equation-[0-9A-Z]+\.[0-9]+$/.test(equation.id);
  if (isTagged) equation.dataset.number = equation.id.replace("equation-", "");
}
