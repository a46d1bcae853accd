// On a narrow screen the theme shows each list of contents in a drawer. A choice closes it, or
// it would go on covering the section that was chosen.

for (const drawer of document.querySelectorAll("dialog[id$='-sidebar-modal']")) {
  drawer.addEventListener("click", (event) => {
    if (event.target.closest("a[href]")) drawer.close();
  });
}
