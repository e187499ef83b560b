// Fetches the page again every second, and replaces the parts that have changed.

const INTERVAL_MS = 1000;

/** The last HTML of each live part, by its id. The document's own may differ, once a person has touched it. */
const shown = new Map(liveParts(document).map((part) => [part.id, part.innerHTML]));
let newestRequest = 0;

/**
 * @param {Document} page
 * @returns {Element[]}
 */
function liveParts(page) {
  return [...page.querySelectorAll("[data-live]")];
}

/**
 * @param {Document} page
 * @returns {void}
 */
function show(page) {
  const focused = document.activeElement?.id;
  for (const part of liveParts(page)) {
    if (shown.get(part.id) !== part.innerHTML) {
      shown.set(part.id, part.innerHTML);
      document.getElementById(part.id)?.replaceChildren(...part.childNodes);
    }
  }
  document.title = page.title;
  if (focused && document.activeElement?.id !== focused) {
    document.getElementById(focused)?.focus({ preventScroll: true });
  }
}

/** @returns {Promise<void>} */
async function refresh() {
  const request = ++newestRequest;
  const html = await fetch(location.href)
    .then((response) => (response.ok ? response.text() : null))
    .catch(() => null);
  if (request !== newestRequest) {
    return;
  }
  document.getElementById("offline")?.toggleAttribute("hidden", html !== null);
  if (html !== null) {
    show(new DOMParser().parseFromString(html, "text/html"));
  }
}

/** @returns {Promise<void>} */
async function keepRefreshing() {
  await refresh();
  setTimeout(keepRefreshing, INTERVAL_MS);
}

/**
 * The filter lives in the address, so that it can be bookmarked.
 * @param {Event} event
 * @returns {void}
 */
function applyFilter(event) {
  event.preventDefault();
  const query = new URLSearchParams();
  for (const [name, value] of new FormData(/** @type {HTMLFormElement} */ (event.currentTarget))) {
    query.set(name, String(value));
  }
  history.replaceState(null, "", `/?${query}`);
  void refresh();
}

document.querySelector("form")?.addEventListener("input", applyFilter);
document.querySelector("form")?.addEventListener("submit", applyFilter);
setTimeout(keepRefreshing, INTERVAL_MS);
