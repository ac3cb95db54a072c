// Talks to the twin.

import { toast } from "./dom.js";

const PATIENCE = 8000; // ms

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const ownName = () => localStorage.getItem("twin-name") ?? "";

async function call(path, options = {}) {
  const headers = { "X-Twin-Name": encodeURIComponent(ownName()), ...options.headers };
  const response = await fetch(`.${path}`, { ...options, headers, signal: AbortSignal.timeout(PATIENCE) });
  if (response.ok) return response.json();
  const answer = await response.json().catch(() => ({}));
  throw new Refusal(response.status, answer.detail ?? `The twin answered with error ${response.status}.`);
}

export const get = (plant, route, query = []) =>
  call(`${plant?.prefix ?? ""}/api/v1/${route}?${new URLSearchParams(query)}`);

export async function post(plant, route, body) {
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const answer = await call(`${plant?.prefix ?? ""}/api/v1/${route}`, options).catch((failure) => {
    throw failure instanceof Refusal ? failure : new Error("The twin did not answer, so this may not have been stored.");
  });
  if (answer?.message) toast(answer.message);
  dispatchEvent(new Event("twin-changed"));
}

export const history = (plant, series, hours) =>
  get(plant, "history", [["hours", hours], ...[...new Set(series)].map((name) => ["series", name])]);
