// Keeps a page up to date by fetching it again and swapping in the parts that changed.
"use strict";

const main = document.querySelector("main");
const trouble = document.getElementById("trouble");
const shown = new Map(); // each part as the server last sent it
let timer;
let latest = 0;

function swap(fresh) {
  const old = document.getElementById(fresh.id);
  if ((shown.get(fresh.id) ?? old.outerHTML) === fresh.outerHTML) return;
  shown.set(fresh.id, fresh.outerHTML);
  const focused = old.contains(document.activeElement) && document.activeElement.id;
  const opened = [...old.querySelectorAll("details[open]")].map((each) => each.id);
  const scrolled = old.querySelector("#rows")?.scrollLeft;
  old.replaceWith(fresh);
  for (const id of opened) document.getElementById(id)?.setAttribute("open", "");
  if (scrolled) fresh.querySelector("#rows")?.scrollTo(scrolled, 0);
  if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
}

function complain(message) {
  if (trouble.textContent !== message) trouble.textContent = message;
  trouble.hidden = !message;
}

function show(reply, page) {
  const fresh = page.querySelector("main");
  if (!reply.ok || !fresh) {
    const cause = page.getElementById("error")?.textContent ?? "The server refused it. Reload it.";
    if (main.dataset.version !== "error") complain(`This page is out of date. ${cause}`);
  } else if (main.dataset.version === "error") {
    location.reload();
  } else {
    complain("");
    fresh.querySelectorAll("[data-part]").forEach(swap);
    main.dataset.version = fresh.dataset.version;
  }
}

async function update() {
  clearTimeout(timer);
  if (document.hidden) return;
  const turn = ++latest;
  // From the origin, since an address that holds a password cannot be fetched.
  const address = new URL(location.pathname + location.search, location.origin);
  address.searchParams.set("seen", main.dataset.version);
  let seconds = 5;
  try {
    const reply = await fetch(address);
    const text = await reply.text();
    if (turn !== latest) return;
    seconds = Number(reply.headers.get("Poll-After")) || seconds;
    show(reply, new DOMParser().parseFromString(text, "text/html"));
  } catch {
    if (turn !== latest) return;
    complain("This page is out of date: the server cannot be reached. Trying again.");
  }
  timer = setTimeout(update, 1000 * seconds);
}

// Sorting and paging are plain links, followed here without losing one's place.
document.addEventListener("click", (event) => {
  const link = event.target.closest("a[data-in-place]");
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  history.replaceState(null, "", link.getAttribute("href"));
  main.dataset.version = "";
  update();
});
document.addEventListener("visibilitychange", update);
timer = setTimeout(update, 2000);
