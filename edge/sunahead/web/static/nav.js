// Puts the links to every view at the top of the page that loads this.

import { element, getJson } from "./common.js";

const VIEWS = {
  "./": "Status", "aim.html": "Aim", "mask.html": "Mask", "history.html": "History",
  "take-away.html": "Take away", "settings.html": "Settings",
};

const nav = document.createElement("nav");
const here = location.pathname.split("/").at(-1).replace("index.html", "") || "./";
for (const [address, name] of Object.entries(VIEWS)) {
  const link = Object.assign(document.createElement("a"), { href: address, textContent: name });
  if (address === here) link.setAttribute("aria-current", "page");
  nav.append(link);
}
document.body.prepend(nav);

// Whoever saved a change may have left Settings before it was rolled back.
if (here !== "settings.html") {
  getJson("settings/state").then(({ stage }) => {
    if (stage !== "undone") return;
    nav.after(element("p", "The last change of the settings was rolled back. Settings says why.", "outcome bad"));
  }, () => {});
}
