// An instance's picture. In a router's, a click fails or recovers a vertex, or a link that carries traffic.

import { pathOf, request } from "./api.js";
import { byId } from "./dom.js";

const MOST_NAMED = 8;
const idOf = (element) => element?.dataset?.vertex ?? element?.dataset?.edge;
let shown = "";

export function clearPicture() {
  shown = "";
  byId("picture").replaceChildren();
  byId("hint").textContent = "";
}

export function showPicture(svg) {
  if (svg === shown) return;
  shown = svg;
  const focused = idOf(document.activeElement);
  // The server escapes users' text, and the page's policy would refuse a script in any case.
  byId("picture").replaceChildren(new DOMParser().parseFromString(svg, "image/svg+xml").documentElement);
  const vertices = byId("picture").querySelectorAll("[data-vertex], [data-edge]");
  for (const vertex of vertices) {
    vertex.tabIndex = 0;
    vertex.role = "button";
    if (idOf(vertex) === focused) vertex.focus({ preventScroll: true });
  }
  if (vertices.length) byId("picture").firstChild.role = "group";
  const what = byId("picture").querySelector("[data-edge]") ? "a vertex or a link" : "a vertex";
  if (vertices.length) byId("hint").textContent ||= `Click ${what} to fail it, and again to recover it.`;
}

async function toggle(instance, { vertex, edge, status }) {
  const operation = status === "failed" ? "recover" : "fail";
  // `vertex` and `edge` are JSON.
  const body = edge ? `{"edges": [${edge}]}` : `{"vertices": [${vertex}]}`;
  const reply = await request("POST", `${pathOf(instance)}/${operation}?ints=string`, body);
  const { rerouted, parked, pruned } = JSON.parse(reply).summary;
  const counts = `Demands moved: ${rerouted.length}, parked: ${parked.length}. Vertices pruned: ${pruned.length}.`;
  const names = rerouted.slice(0, MOST_NAMED).map((name) => name.slice(0, 40));
  const moved = names.length ? ` Moved: ${names.join(", ")}${rerouted.length > MOST_NAMED ? ", …" : "."}` : "";
  return `${operation === "fail" ? "Failed" : "Recovered"} ${(edge ?? vertex).slice(0, 60)}. ${counts}${moved}`;
}

export function watchVertices(currentInstance, refresh) {
  const onPress = async (event) => {
    const isPress = event.type === "click" || event.key === "Enter";
    if (!isPress || idOf(event.target) === undefined) return;
    byId("hint").textContent = await toggle(currentInstance(), event.target.dataset).catch((e) => e.message);
    await refresh();
  };
  byId("picture").addEventListener("click", onPress);
  byId("picture").addEventListener("keydown", onPress);
}
