// Draws a picture with cytoscape. The table beside it says the same in text.

import cytoscape from "./cytoscape.mjs";
import { h } from "./dom.js";
import { counterText } from "./text.js";

/** @import {Core, ElementDefinition, StylesheetJson} from "cytoscape" */
/** @import {Arrow, Picture, Site} from "./picture.js" */

const box = { width: 96, height: 48 };
const margin = 16;
const longestName = 12;

/**
 * @typedef {object} Layout
 * @property {(i: number) => {x: number, y: number}} place
 * @property {(span: number) => number} bend of an arrow that passes so many sites
 * @property {boolean} [zoomable]
 */

/**
 * Sites stand in a row if there is room, in a column if they are few, or else in a ring.
 * @param {number} count
 * @param {number} width
 * @returns {Layout}
 */
function layoutFor(count, width) {
  if (count * 116 <= width) {
    const step = Math.min(190, Math.max(136, (width - 2 * margin) / count));
    return { place: (i) => ({ x: i * step, y: 0 }), bend: (span) => 20 + 62 * Math.sqrt(span) + 12 * Math.min(span, 4) };
  }
  if (count <= 12) return { place: (i) => ({ x: 0, y: i * 84 }), bend: (span) => 60 + 76 * Math.sqrt(span) };
  const radius = (count * 116) / (2 * Math.PI);
  /** @param {number} i */
  const angle = (i) => (2 * Math.PI * i) / count;
  return { place: (i) => ({ x: radius * Math.sin(angle(i)), y: -radius * Math.cos(angle(i)) }), bend: (span) => (span ? -90 : 0), zoomable: true };
}

/** @param {Site} site */
function labelOf({ name, role, state, silent, stay }) {
  const title = name.length > longestName ? `${name.slice(0, 5)}…${name.slice(6 - longestName)}` : name;
  const what = silent ? (state === "alive" ? "silent" : state) : role;
  return `${title}\n${[what, stay && `@${counterText(stay)}`].filter(Boolean).join(" ") || "no stay"}`;
}

/**
 * @param {Picture} picture
 * @param {Layout} layout
 * @returns {ElementDefinition[]}
 */
function elementsOf({ sites, arrows }, layout) {
  const order = new Map(sites.map(({ name }, i) => [name, i]));
  // Cytoscape bends an arrow to its own left or right. Pointers and hops take one side
  // of the line, and what the host keeps takes the other, a copy outside the memory.
  /** @param {Arrow} arrow */
  function bendOf({ kind, from, to }) {
    const distance = (order.get(to) ?? 0) - (order.get(from) ?? 0);
    const span = Math.abs(distance) - 1;
    if (kind === "pointer" || kind === "hop") return span === 0 && distance > 0 ? 0 : -Math.sign(distance) * layout.bend(span || 0.3);
    if (kind === "copy" && span === 0 && distance > 0) return 70;
    return Math.sign(distance) * layout.bend(span + (kind === "copy" ? 0.95 : 0.45));
  }
  return [
    ...sites.map((site, i) => ({
      data: { id: site.name, label: labelOf(site) },
      position: layout.place(i),
      classes: [site.role ?? "", site.silent ? "dead" : "", site.lit ? "lit" : ""].filter(Boolean),
    })),
    ...arrows.map((arrow) => ({
      data: { source: arrow.from, target: arrow.to, bend: bendOf(arrow), hop: arrow.hop },
      classes: [arrow.kind, arrow.dead ? "dead" : "", arrow.hop ? "lit" : ""].filter(Boolean),
    })),
  ];
}

/**
 * A canvas cannot use the style sheet, so this copies its colours.
 * @returns {StylesheetJson}
 */
function currentStyle() {
  const page = getComputedStyle(document.body);
  /** @param {string} name */
  const colour = (name) => page.getPropertyValue(`--${name}`);
  /** @param {string} name */
  const line = (name) => ({ "line-color": colour(name), "target-arrow-color": colour(name) });
  const font = { "font-family": page.fontFamily.replaceAll('"', ""), "font-size": 13 };
  return [
    {
      selector: "node",
      style: {
        ...box,
        ...font,
        shape: "round-rectangle",
        label: "data(label)",
        color: colour("text"),
        "text-valign": "center",
        "text-wrap": "wrap",
        "line-height": 1.3,
        "background-color": colour("page"),
        "border-color": colour("pointer"),
        "border-width": 1,
      },
    },
    { selector: "node.guard, node.witness", style: { "border-color": colour("copy"), "border-width": 2.5 } },
    { selector: "node.host", style: { "background-color": colour("accent"), "border-color": colour("accent"), color: colour("on-accent") } },
    { selector: "node.dead", style: { "background-color": colour("bad-wash"), "border-color": colour("bad"), "border-style": "dashed", "border-width": 1.5, color: colour("bad") } },
    { selector: "node.lit", style: { "outline-color": colour("route"), "outline-width": 3, "outline-offset": 1 } },
    {
      selector: "edge",
      style: { ...line("pointer"), width: 1.5, "curve-style": "unbundled-bezier", "control-point-distances": "data(bend)", "target-arrow-shape": "triangle" },
    },
    { selector: "edge.memory", style: { ...line("accent"), "line-style": "dashed", "target-arrow-shape": "vee" } },
    { selector: "edge.copy", style: { ...line("copy"), width: 2.5, "line-style": "dotted", "target-arrow-shape": "none" } },
    { selector: "edge.dead", style: { opacity: 0.3 } },
    {
      selector: "edge.lit",
      style: {
        ...line("route"),
        ...font,
        width: 4,
        opacity: 1,
        "z-index": 1,
        label: "data(hop)",
        color: colour("card"),
        "font-weight": "bold",
        "text-background-color": colour("route"),
        "text-background-opacity": 1,
        "text-background-padding": "4px",
        "text-background-shape": "roundrectangle",
      },
    },
  ];
}

/** @param {Picture} picture */
function describe({ sites, arrows }) {
  const pointers = arrows.filter(({ kind }) => kind === "pointer").length;
  return `${sites.length} sites and ${pointers} pointers, in the order of the agent's stays: ${sites.map(({ name }) => name).join(", ")}`;
}

/** @type {[string, string][]} */
const legend = [
  ["host", "host"],
  ["dead", "no answer"],
  ["pointer", "pointer (loc)"],
  ["memory", "memory (pres)"],
  ["copy", "guard or witness"],
  ["route", "last message"],
];

/** @param {AbortSignal} signal */
export function graph(signal) {
  const canvas = h("div", { class: "graph", role: "img", "aria-label": "No sites" });
  const keys = h("ul", { class: "legend" }, ...legend.map(([key, meaning]) => h("li", {}, h("i", { class: key }), meaning)));
  /** @type {Core | undefined} It needs a container that is on the page. */
  let cy;
  /** @type {Picture} */
  let shown = { sites: [], arrows: [] };
  let drawn = "";

  function render() {
    const width = canvas.clientWidth;
    const layout = layoutFor(shown.sites.length, width);
    const elements = elementsOf(shown, layout);
    const wanted = JSON.stringify([width, elements]);
    if (wanted === drawn || width === 0) return;
    drawn = wanted;
    cy ??= cytoscape({ container: canvas, style: currentStyle(), minZoom: 0.05, autoungrabify: true, autounselectify: true, boxSelectionEnabled: false });
    const exploring = layout.zoomable && cy.userZoomingEnabled() && cy.nodes().length === shown.sites.length && cy.width() === width;
    cy.elements().remove();
    cy.add(elements);
    canvas.ariaLabel = describe(shown);
    if (exploring) return;
    // A graph that fits leaves the wheel and the finger to scroll the page.
    canvas.classList.toggle("zoomable", Boolean(layout.zoomable));
    cy.userZoomingEnabled(Boolean(layout.zoomable)).userPanningEnabled(Boolean(layout.zoomable));
    fit(cy, canvas, layout);
  }

  const resizes = new ResizeObserver(() => requestAnimationFrame(render));
  resizes.observe(canvas);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => cy?.style(currentStyle()), { signal });
  signal.addEventListener("abort", () => {
    resizes.disconnect();
    cy?.destroy();
  });
  return {
    element: h("div", {}, canvas, keys),
    /** @param {Picture} picture */
    draw(picture) {
      shown = picture;
      if (!signal.aborted) render();
    },
  };
}

/**
 * Makes the canvas as tall as the graph needs, and centres the graph at no more than
 * its natural size. It measures the curves itself: cytoscape counts their control
 * points, which are twice as far out.
 * @param {Core} cy
 * @param {HTMLElement} canvas
 * @param {Layout} layout
 */
function fit(cy, canvas, layout) {
  const { x1, x2, y1, y2 } = cy.nodes().boundingBox();
  const crests = cy.edges().map((edge) => edge.midpoint());
  const xs = [x1, x2, ...crests.map(({ x }) => x)];
  const ys = [y1, y2, ...crests.map(({ y }) => y)];
  const [left, right, top, bottom] = [Math.min(...xs) - margin, Math.max(...xs) + margin, Math.min(...ys) - margin, Math.max(...ys) + margin];
  const zoom = Math.min(1, canvas.clientWidth / (right - left), layout.zoomable ? 720 / (bottom - top) : 1);
  canvas.style.height = `${Math.ceil(zoom * (bottom - top))}px`;
  cy.resize();
  cy.viewport({ zoom, pan: { x: (canvas.clientWidth - zoom * (left + right)) / 2, y: (canvas.clientHeight - zoom * (top + bottom)) / 2 } });
}
