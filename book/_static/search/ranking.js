// Finds the sections that hold every word of a query, best first. Nothing here knows of the page.
//
// A section is {address, title, heading, passages}, as spinlib/tools/publishing/search.py writes it.
// `Stemmer` and `stopwords` are Sphinx's.

globalThis.Ranking = (() => {
  const WORD = /[\p{Letter}\p{Number}]+(?:\.\d+)*/gu; // The number 2.3 is one word.
  const MOST_FROM_A_PAGE = 3;

  // What a section scores for having the query's words in each place.
  const IN_PAGE_TITLE = 1000;
  const IN_HEADING = 100;
  const IN_NAME = 20; // of a function or a class, unless the query is that very name
  const AS_A_PHRASE = 10;
  const IN_ONE_PASSAGE = 5;

  const stemmer = new Stemmer();
  const stemOfWord = new Map();

  /** A word without its case, its accents or its ending. */
  function stem(word) {
    if (!stemOfWord.has(word)) {
      const unaccented = word.normalize("NFKD").replace(/\p{Mark}/gu, "");
      stemOfWord.set(word, stemmer.stemWord(unaccented.toLowerCase()));
    }
    return stemOfWord.get(word);
  }

  const wordsOf = (text) => text.match(WORD) ?? [];
  const stemsOf = (text) => wordsOf(text).map(stem);

  /** A section, with the stems of its words. */
  function stemmed(section) {
    return {
      section,
      title: stemsOf(section.title),
      heading: stemsOf(section.heading || section.title),
      passages: section.passages.map(stemsOf),
    };
  }

  /** The stems that answer to a word: its own, or if the book lacks it, those that it begins. */
  function termFor(word, vocabulary) {
    const own = stem(word);
    if (vocabulary.has(own)) return new Set([own]);
    return new Set([...vocabulary].filter((other) => other.startsWith(own)));
  }

  const count = (stems, term) => stems.filter((one) => term.has(one)).length;
  const holdsAll = (stems, terms) => terms.every((term) => count(stems, term) > 0);

  function holdsPhrase(stems, phrase) {
    return stems.some((_, start) => phrase.every((term, k) => term.has(stems[start + k])));
  }

  function passageScore(stems, { terms, phrase }) {
    const held = terms.filter((term) => count(stems, term) > 0).length;
    let score = held / terms.length;
    if (held === terms.length) score += IN_ONE_PASSAGE;
    if (holdsPhrase(stems, phrase)) score += AS_A_PHRASE;
    return score;
  }

  /** A heading that holds the query scores up to double, as the query is more of it. */
  function headingScore({ section, heading }, { terms, phrase }) {
    if (!holdsAll(heading, terms)) return 0;

    const share = Math.min(phrase.length / heading.length, 1);
    if (!section.heading) return IN_PAGE_TITLE * (1 + share);
    if (section.is_code && share < 1) return IN_NAME * share;
    return IN_HEADING * (1 + share);
  }

  /** A section's score and its best passage, or null if it lacks one of the query's words. */
  function result(entry, query) {
    const ownStems = [...entry.heading, ...entry.passages.flat()];
    const mentions = query.terms.map((term) => count(ownStems, term));
    const isAboutAny = mentions.some((times) => times > 0);
    if (!isAboutAny || !holdsAll([...entry.title, ...ownStems], query.terms)) return null;

    const scores = entry.passages.map((stems) => passageScore(stems, query));
    const bestScore = Math.max(0, ...scores);
    const passage = entry.section.passages[scores.indexOf(bestScore)] ?? "";

    let score = headingScore(entry, query) + bestScore;
    for (const times of mentions) score += Math.log1p(times);
    for (const term of query.terms) score += count(entry.heading, term) + count(entry.title, term);
    return { section: entry.section, passage, score };
  }

  /** Keep the first few results of each page, so that one page cannot fill the list. */
  function fewFromEachPage(results) {
    const kept = new Map();
    return results.filter(({ section }) => {
      const [page] = section.address.split("#");
      kept.set(page, (kept.get(page) ?? 0) + 1);
      return kept.get(page) <= MOST_FROM_A_PAGE;
    });
  }

  /** The `results` of a query, and a function that says whether a word `isSought`. */
  function search(sections, text) {
    const entries = sections.map(stemmed);
    const vocabulary = new Set(stemOfWord.values());

    const words = wordsOf(text);
    const telling = words.filter((word) => !stopwords.includes(word.toLowerCase()));
    const phrase = words.map((word) => termFor(word, vocabulary));
    const terms = telling.length ? telling.map((word) => termFor(word, vocabulary)) : phrase;

    const results = entries.map((entry) => result(entry, { terms, phrase })).filter(Boolean);
    results.sort((one, other) => other.score - one.score);

    const isSought = (word) => terms.some((term) => term.has(stem(word)));
    return { results: fewFromEachPage(results), isSought };
  }

  return { WORD, search };
})();
