// A page that is printed from the browser has the light theme, and its answers unfolded.
// Afterwards it is put back as the reader had it.

(() => {
  const root = document.documentElement;
  let readersTheme = null;
  const unfolded = [];

  addEventListener("beforeprint", () => {
    readersTheme ??= root.dataset.theme;
    root.dataset.theme = "light";

    for (const fold of document.querySelectorAll("details:not([open])")) {
      const holdsAnswer = fold.matches(".spin-answer") || fold.querySelector(".spin-answer");
      if (!holdsAnswer) continue;
      fold.open = true;
      unfolded.push(fold);
    }
  });

  addEventListener("afterprint", () => {
    root.dataset.theme = readersTheme ?? root.dataset.theme;
    readersTheme = null;
    for (const fold of unfolded.splice(0)) fold.open = false;
  });
})();
