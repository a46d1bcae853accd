// Lists a query's results on the search page, in place of Sphinx's own.

(() => {
  const SNIPPET_LENGTH = 260; // in characters
  const LEAD_IN = 80; // before the first word that was sought

  function add(parent, tag, words = "") {
    const child = document.createElement(tag);
    child.textContent = words;
    return parent.appendChild(child);
  }

  const soughtIn = (text, isSought) =>
    [...text.matchAll(Ranking.WORD)].filter(([word]) => isSought(word));

  /** As much of a passage as fits, in whole words, from a little before the first one sought. */
  function snippet(passage, isSought) {
    if (passage.length <= SNIPPET_LENGTH) return passage;

    const firstSought = soughtIn(passage, isSought)[0]?.index ?? 0;
    const start = passage.lastIndexOf(" ", firstSought - LEAD_IN) + 1;
    const opening = start > 0 ? "… " : "";
    const end = passage.indexOf(" ", start + SNIPPET_LENGTH);
    if (end < 0) return opening + passage.slice(start);
    return `${opening}${passage.slice(start, end)} …`;
  }

  /** Write some text into an element, with the words that were sought marked. */
  function writeMarked(element, text, isSought) {
    let written = 0;
    for (const { 0: word, index } of soughtIn(text, isSought)) {
      element.append(text.slice(written, index));
      add(element, "span", word).className = "highlighted";
      written = index + word.length;
    }
    element.append(text.slice(written));
  }

  function summary(count) {
    if (count === 0) return "No section has all of those words. Code is not searched.";
    return count === 1 ? "One result." : `${count} results, with the best first.`;
  }

  // Sphinx calls this once the page has loaded, with the query in the page's address.
  Search.performSearch = (query) => {
    const { results, isSought } = Ranking.search(BOOK_SECTIONS, query);
    const box = document.getElementById("search-results");
    add(box, "p", summary(results.length)).className = "search-summary";

    const list = add(box, "ul");
    list.className = "search";
    for (const { section, passage } of results) {
      const item = add(list, "li");
      const name = section.heading ? `${section.title} › ${section.heading}` : section.title;
      add(item, "a", name).href = section.address;

      const context = add(item, "p");
      context.className = "context";
      writeMarked(context, snippet(passage, isSought), isSought);
    }
  };
})();
