// Keeps the state up to date, chooses the page, and says when nothing on it can be trusted.

import { isLive, standing } from "./alarm-list.js";
import { alarmsPage } from "./alarms-page.js";
import { processLink } from "./answers.js";
import { Refusal, get, ownName, post } from "./api.js";
import { ask, atOnce, field, fill, h } from "./dom.js";
import { span } from "./format.js";
import { overviewPage } from "./overview-page.js";
import { processPage } from "./process-page.js";
import { sensorsPage } from "./sensors-page.js";
import { whatIfPage } from "./whatif-page.js";

const POLL = 2000, RELOAD = 10000, LOST_AFTER = 12000; // ms
const state = { session: null, plants: [], mayOperate: false, lost: "", trouble: "" };
const main = document.querySelector("main");
let page = null, shape = "", heard = Date.now(), loaded = { at: 0, times: "" };

function signInPage() {
  const error = h("p", { class: "error", role: "alert" });
  const onsubmit = (event) => {
    event.preventDefault();
    post(null, "sign-in", Object.fromEntries(new FormData(event.target))).catch((failure) => (error.textContent = failure.message));
  };
  const form = h("form", { class: "card sign-in", onsubmit },
    field("Name", h("input", { name: "name", required: true, autocomplete: "username", autocapitalize: "none" })),
    field("Password", h("input", { name: "password", type: "password", required: true, autocomplete: "current-password" })),
    error, h("button", { class: "main" }, "Sign in"));
  return { title: "Sign in", content: [h("h1", {}, "Sign in"), form] };
}

function pages() {
  const label = (plant, process) => (state.plants.length > 1 ? `${plant.name}: ${process.name}` : process.name);
  return [
    { link: "#/", label: "Overview", open: () => overviewPage(state) },
    ...state.plants.flatMap((plant) => plant.processes.map((process) =>
      ({ link: processLink(plant, process.name), label: label(plant, process), open: () => processPage(state, plant, process) }))),
    { link: "#/whatif", label: "What if", open: () => whatIfPage(state) },
    { link: "#/sensors", label: "Sensors", open: () => sensorsPage(state) },
    { link: "#/alarms", label: "Alarms", open: () => alarmsPage(state) },
  ];
}

function userControls({ user, right, signed_in: signedIn }) {
  const name = () => ask("Who is operating?",
    [field("Your name, for the record of actions", h("input", { name: "name", maxlength: 64, value: ownName() }))],
    "Use this name", (given) => localStorage.setItem("twin-name", given.name.trim()));
  if (!signedIn) return h("button", { onclick: name, "data-key": "name" }, ownName() || "Your name");
  return [user, right === "view" && " (view only)", h("button", { onclick: atOnce(() => post(null, "sign-out", {})), "data-key": "sign-out" }, "Sign out")];
}

function warnings() {
  if (state.lost) return [`■ ${state.lost} What is shown is ${span((Date.now() - heard) / 1000)} old. Do not rely on it.`];
  const problems = state.plants.filter((plant) => plant.overview.problem).map((plant) => `■ ${plant.name}: no current data. ${plant.overview.problem}`);
  return [...problems, ...(state.trouble ? [`■ This page is not being updated. ${state.trouble}`] : [])];
}

function show() {
  const all = state.session ? pages() : [], current = all.find((each) => each.link === location.hash) ?? all[0];
  const outline = state.plants.map((plant) =>
    [{ ...plant, overview: null }, plant.overview.answers.map((answer) => [answer.series, answer.wanted])]);
  const wanted = JSON.stringify([current?.link, state.mayOperate, outline]);
  if (wanted !== shape && (current || !state.lost)) {
    const position = scrollY;
    page?.close?.();
    [page, shape, loaded] = [current ? current.open() : signInPage(), wanted, { at: 0, times: "" }];
    main.replaceChildren(h("div", {}, page.content));
    scrollTo(0, position);
  }
  const live = standing(state.plants).filter(isLive), fresh = live.filter((alarm) => alarm.state === "UNACK");
  const count = live.length > 0 && [" ", h("span", { class: `badge ${fresh[0]?.priority ?? ""}` }, fresh.length ? `${fresh.length} new` : live.length)];
  fill(document.querySelector("nav"), all.map((each) =>
    h("a", { href: each.link, "data-key": each.link, "aria-current": each === current && "page" }, each.label, each.link === "#/alarms" && count)));
  fill(document.getElementById("user"), state.session && userControls(state.session));
  fill(document.getElementById("banner"), warnings().map((text) => h("p", {}, text)));
  document.body.classList.toggle("lost", Boolean(state.lost));
  document.title = `${state.lost ? "No connection · " : fresh.length ? `(${fresh.length}) ` : ""}${page?.title ?? ""} · Plant Twin`;
  page?.show?.();
}

// Pages keep their plants, so each is updated in place.
async function listen() {
  const session = await get(null, "session");
  const plants = await Promise.all(Object.entries(session?.plants ?? {}).map(async ([name, prefix]) => {
    const [outline, overview] = await Promise.all(["plant", "overview"].map((route) => get({ prefix }, route)));
    return Object.assign(state.plants.find((plant) => plant.name === name) ?? {}, outline, { prefix, overview });
  }));
  Object.assign(state, { session, plants, mayOperate: session?.right === "operate", lost: "" });
  heard = Date.now();
}

async function update(changed) {
  try {
    await listen();
  } catch (failure) {
    if (failure.status !== 401) state.lost = failure instanceof Refusal ? failure.message : "The connection to the twin is lost.";
    return show();
  }
  show();
  const times = state.plants.map((plant) => plant.overview.time).join();
  if (!(changed || times !== loaded.times || Date.now() - loaded.at > RELOAD)) return;
  loaded = { at: Date.now(), times };
  state.trouble = await Promise.resolve(page.load?.()).then(() => "", (failure) => failure.message);
  show();
}

let running = false, again = false;
async function request(changed) {
  again ||= changed;
  if (running) return;
  running = true;
  try {
    do {
      const urgent = again;
      again = false;
      await update(urgent);
    } while (again);
  } finally {
    running = false;
  }
}

// Also catches a computer that has slept, before the first answer comes.
function watch() {
  if (!state.lost && Date.now() - heard > LOST_AFTER) state.lost = "The connection to the twin is lost.";
  if (state.lost) show();
  request(false);
}

addEventListener("twin-changed", () => request(true));
addEventListener("hashchange", () => {
  show();
  scrollTo(0, 0);
  main.focus({ preventScroll: true });
  request(true);
});
document.addEventListener("visibilitychange", watch);
setInterval(watch, POLL);
request(true);
