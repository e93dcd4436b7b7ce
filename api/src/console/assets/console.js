// The pages work without this. It adds live updates, confirmations, copy buttons and "Tick all".
"use strict";

document.addEventListener("submit", (event) => {
  const question = event.submitter?.dataset.confirm ?? event.target.dataset.confirm;
  if (question && !confirm(question)) event.preventDefault();
});

for (const button of document.querySelectorAll("[data-copy]")) {
  button.hidden = !navigator.clipboard;
  button.addEventListener("click", async () => {
    await navigator.clipboard.writeText(button.dataset.copy);
    button.textContent = "Copied";
  });
}

for (const button of document.querySelectorAll("[data-tick]")) {
  button.hidden = false;
  button.addEventListener("click", () => {
    for (const box of button.form.querySelectorAll("[type=checkbox]")) box.checked = button.dataset.tick === "all";
  });
}

// These buttons are links, so the organization that was typed has to be carried into them.
for (const link of document.querySelectorAll("a#github, a#oidc")) {
  link.addEventListener("click", () => {
    const url = new URL(link.href);
    url.searchParams.set("organization", document.getElementById("organization").value);
    link.href = url;
  });
}

// The update that a region missed while a form in it was open.
const heldBack = new Map();
const catchUp = () => heldBack.forEach((fresh, region) => update(region, fresh));
document.addEventListener("toggle", catchUp, true);
// Later, so that the click which took the focus away still finds its target.
document.addEventListener("focusout", () => setTimeout(catchUp, 500));

// Takes over what the server drew, and keeps what the reader has opened, focused or typed.
function update(region, fresh) {
  const isBeingFilledIn = region.querySelector("details[open] form, [type=search]:focus");
  if (!fresh) return;
  heldBack.set(region, isBeingFilledIn && fresh);
  if (isBeingFilledIn) return;
  for (const details of region.querySelectorAll("details[id]")) {
    const twin = fresh.querySelector(`#${CSS.escape(details.id)}`);
    if (twin && details.open) twin.open = true;
  }
  const search = region.querySelector("[type=search]");
  if (search && fresh.querySelector("[type=search]")) fresh.querySelector("[type=search]").value = search.value;
  Object.assign(region.dataset, { afterEvent: "" }, fresh.dataset);
  if (region.innerHTML === fresh.innerHTML) return;
  const focused = region.contains(document.activeElement) && document.activeElement.closest("[id]").id;
  region.replaceChildren(...fresh.childNodes);
  if (focused) document.getElementById(focused)?.querySelector("summary, a")?.focus({ preventScroll: true });
}

// The server holds each answer until the run has news.
async function follow(verdict) {
  const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
  while (verdict.dataset.afterEvent) {
    const seen = verdict.dataset.afterEvent;
    const url = new URL(verdict.dataset.source + location.search, location.href);
    url.searchParams.set("after_event", seen);
    try {
      const response = await fetch(url);
      if (response.redirected || (response.status >= 400 && response.status < 500)) return;
      const page = new DOMParser().parseFromString(await response.text(), "text/html");
      for (const region of document.querySelectorAll("[data-live]")) update(region, page.getElementById(region.id));
    } catch {
      // The server is restarting, or the network is away.
    }
    await pause(verdict.dataset.afterEvent === seen ? 2000 : 200);
  }
}

const verdict = document.getElementById("verdict");
if (verdict) follow(verdict);
