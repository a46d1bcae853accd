// A tap on a figure, or Enter, shows it at its full size, in a dialog that scrolls.

(() => {
  function newElement(tag, className, words = "") {
    const element = document.createElement(tag);
    element.className = className;
    element.textContent = words;
    return element;
  }

  /** A copy of a figure's picture, in a view that scrolls, above a copy of any slider. */
  function enlargedCopy(figure) {
    const view = newElement("div", "spin-view");
    view.tabIndex = 0; // so that the arrow keys scroll it
    view.append(figure.querySelector("img").cloneNode());

    const copy = figure.cloneNode(); // with the slider's frames, which are among its attributes
    copy.removeAttribute("id");
    copy.append(view);

    const slider = figure.querySelector("input");
    if (slider) {
      copy.append(slider.closest("label").cloneNode(true));
      copy.addEventListener("input", (event) => {
        slider.value = event.target.value;
        slider.dispatchEvent(new Event("input"));
      });
    }
    return copy;
  }

  function newDialog(figure) {
    const dialog = newElement("dialog", "spin-enlarged");
    dialog.setAttribute("aria-label", "Enlarged figure");
    dialog.append(newElement("button", "spin-close", "Back to the page"), enlargedCopy(figure));

    dialog.addEventListener("click", (event) => {
      if (!event.target.closest("label")) dialog.close();
    });
    // The theme would turn the page at an arrow key, and Sphinx would swallow Escape.
    dialog.addEventListener("keydown", (event) => event.stopPropagation());
    dialog.addEventListener("close", () => dialog.remove());
    return dialog;
  }

  /** Open the dialog, with the place that was tapped in the middle of the view. */
  async function enlarge(figure, click) {
    const small = figure.querySelector("img").getBoundingClientRect();
    const isByKey = click.detail === 0;
    const shareAcross = isByKey ? 0 : (click.clientX - small.left) / small.width;
    const shareDown = isByKey ? 0 : (click.clientY - small.top) / small.height;

    const dialog = newDialog(figure);
    const view = dialog.querySelector(".spin-view");
    document.body.append(dialog);
    dialog.showModal();
    view.focus();

    await view.querySelector("img").decode();
    view.scrollLeft = shareAcross * view.scrollWidth - view.clientWidth / 2;
    view.scrollTop = shareDown * view.scrollHeight - view.clientHeight / 2;
  }

  for (const image of document.querySelectorAll("article figure > img")) {
    const figure = image.parentElement;
    const button = newElement("button", "spin-enlarge");
    button.setAttribute("aria-label", `Enlarge: ${image.alt}`);
    button.addEventListener("click", (click) => enlarge(figure, click));
    image.replaceWith(button);
    button.append(image);
  }
})();
