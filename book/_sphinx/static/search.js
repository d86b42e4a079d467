// Changes to Sphinx's search: accents do not matter, what the paper numbers comes first, and a
// result quotes the page's own text.

const EXCERPT = 240; // characters

/** Without accents, as _sphinx/search.py makes the index. @param {string} text */
const unaccented = (text) => text.normalize("NFD").replace(/\p{Mark}/gu, "");

/**
 * The passage of a page that best shows why it was found, with its formulas whole.
 * @type {(html: string, stems: Set<string>, anchor: string) => HTMLElement}
 */
function excerpt(html, stems, anchor) {
  const page = new DOMParser().parseFromString(html, "text/html");
  const target = page.getElementById(anchor.slice(1))?.closest("section");
  const texts = ["article p:not(.run-of p)", "article pre"] // Prose wins a tie with code.
    .flatMap((kind) => [...(target ?? page).querySelectorAll(kind)])
    .map((passage) => passage.textContent ?? "");
  /** @param {string} text */
  const matches = (text) => [...stems].filter((s) => unaccented(text).toLowerCase().includes(s));
  const best = texts.reduce(
    (a, b) => matches(b).length > matches(a).length ? b : a,
    texts[0] ?? "",
  );

  const words = [...best.matchAll(/(?:\\\(.*?\\\)|\S)+/gs)]; // A formula is part of one word.
  const found = words.find(([word]) => matches(word).length)?.index ?? 0;
  const from = Math.min(found - EXCERPT / 3, best.length - EXCERPT);
  const kept = words.filter(({ index }) => index >= from && index < Math.max(from, 0) + EXCERPT);
  const summary = document.createElement("p");
  summary.className = "context math";
  summary.textContent = [
    kept[0] === words[0] ? "" : "…",
    ...kept.map(([word]) => word),
    kept.at(-1) === words.at(-1) ? "" : "…",
  ].join(" ");
  const mathJax = Reflect.get(globalThis, "MathJax");
  mathJax?.startup?.promise.then(() => mathJax.typesetPromise([summary]));
  return summary;
}

/** The same for `Equation 2.1`, `eq. (2.1)` and `(2.1)`. @param {string} name */
const key = (name) => name.toLowerCase().replace(/^\s*eq\w*\.?|[\s()]/g, "");

// This listener comes before that of Sphinx's script, which starts the search.
document.addEventListener("DOMContentLoaded", () => {
  // @ts-expect-error: Sphinx's own scripts declare these.
  const search = Search, options = DOCUMENTATION_OPTIONS;
  const { query, _performSearch: find } = search;
  /** @type {string[][]} */
  const numbered = JSON.parse(document.getElementById("numbered")?.textContent ?? "");
  // A page opened from disk may not fetch other pages, so it cannot quote them.
  options.SHOW_SEARCH_SUMMARY = location.protocol !== "file:";
  search.makeSearchSummary = excerpt;
  search.query = (/** @type {string} */ typed) => query(unaccented(typed));
  // A result begins with its page, its title and its anchor, and the best comes last.
  search._performSearch = (/** @type {string} */ typed, /** @type {unknown[]} */ ...terms) => {
    const { docnames, titles } = search._index;
    const named = numbered.filter(([name]) => key(name) === key(typed)).reverse()
      .map(([name, page, anchor]) => {
        const title = titles[docnames.indexOf(page)];
        return [page, anchor ? `${title} > ${name}` : title, anchor];
      });
    const others = /** @type {string[][]} */ (find(typed, ...terms));
    return [...others.filter(([page]) => !named.some(([home]) => home === page)), ...named];
  };
});
