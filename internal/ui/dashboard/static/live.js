// Keeps the page current by fetching it again and swapping the sections that changed.
"use strict";

const everyMilliseconds = 1000;

async function refresh() {
  const notice = document.getElementById("offline");
  try {
    // The origin leaves out a password that was typed into the address, which fetch refuses.
    const response = await fetch(location.origin + location.pathname + location.search);
    if (response.status === 401) {
      return location.reload(); // The token has been removed, and what it showed must go.
    }
    const fresh = new DOMParser().parseFromString(await response.text(), "text/html").querySelector("main");
    const shown = document.querySelector("main");
    if (fresh.children.length !== shown.children.length) {
      shown.replaceWith(fresh);
    } else {
      [...fresh.children].forEach((section, k) => swap(shown.children[k], section));
    }
    notice.hidden = true;
  } catch {
    notice.hidden = false;
  }
}

// A section in which the reader has selected text stays as it is, and one that was scrolled keeps its place.
function swap(old, section) {
  const selection = getSelection();
  if (old.isEqualNode(section) || (!selection.isCollapsed && old.contains(selection.anchorNode))) {
    return;
  }
  const scrolled = old.querySelector(".scroll")?.scrollLeft;
  const focused = old.contains(document.activeElement) && document.activeElement.getAttribute("href");
  old.replaceWith(section);
  if (scrolled) {
    section.querySelector(".scroll")?.scrollTo(scrolled, 0);
  }
  [...section.querySelectorAll("a")].find((link) => link.getAttribute("href") === focused)?.focus({ preventScroll: true });
}

(async () => {
  for (;;) {
    await new Promise((wake) => setTimeout(wake, everyMilliseconds));
    if (!document.hidden) {
      await refresh();
    }
  }
})();
