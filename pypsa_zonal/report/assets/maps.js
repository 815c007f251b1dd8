// Draws the data of atlas.py. Names reach the page only through textContent.
"use strict";
(() => {
  const byId = (id) => document.getElementById(id);
  const atlas = JSON.parse(byId("atlas").textContent);
  const [layerChoice, scenarioChoice, hourChoice, slider] =
    ["layer", "scenario", "hour", "slider"].map(byId);
  const [LAND, PLAIN, INK] = ["#edebe4", "#b0b0b0", "#222222"];
  const [MOST_NAMED_BUSES, MOST_NAMED_ZONES, LARGEST_MARK] = [15, 40, 34];
  let view = [...atlas.box];
  for (const layer of atlas.layers) layer.fields = layer.fields.map((at) => atlas.fields[at]);

  function add(parent, tag, attributes = {}, text = "") {
    const node = parent instanceof SVGElement || tag === "svg"
      ? document.createElementNS("http://www.w3.org/2000/svg", tag)
      : document.createElement(tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.textContent = text;
    return parent.appendChild(node);
  }

  function offer(select, names) {
    names.forEach((name) => add(select, "option", {}, name));
  }

  const number = (value) => value === null ? "–"
    : (value + 0).toLocaleString("en", { maximumFractionDigits: Math.abs(value) < 1000 ? 2 : 0 });
  const layer = () => atlas.layers[layerChoice.selectedIndex];
  const hasHours = () => layer().fields.some((field) => field.cases.some((rows) => rows?.[1]));
  const hour = () => (hasHours() ? hourChoice.selectedIndex : 0);
  const span = (field) => field.spans[hour() ? 1 : 0];
  const caseOf = (panel) =>
    panel.design.selectedIndex * atlas.scenarios.length + scenarioChoice.selectedIndex;
  const zoning = (panel) => atlas.ownZoning[panel.design.selectedIndex] ?? atlas.zoning;
  const valuesOf = (field, panel) => field.cases[caseOf(panel)]?.[hour()];

  function paint(field, value) {
    const { low, high, below, above } = span(field);
    if (below && value < low - 0.01) return { fill: field.under, far: true };
    if (above && value > high + 0.01) return { fill: field.over, far: true };
    const share = Math.min(Math.max((value - low) / (high - low), 0), 1);
    return { fill: field.colours[Math.round(share * (field.colours.length - 1))] };
  }

  // The largest move of any design in this hour, so that the panels can be compared.
  function largestMove() {
    let largest = 0;
    for (const field of layer().fields.filter((field) => field.up)) {
      for (const rows of field.cases) {
        for (const value of rows?.[hour()] ?? []) largest = Math.max(largest, Math.abs(value));
      }
    }
    return largest;
  }

  // What each element looks like under the chosen fields.
  function looks(panel) {
    const found = { zone: [], branch: [], bus: [], marks: [] };
    for (const field of layer().fields) {
      valuesOf(field, panel)?.forEach((value, at) => {
        if (value === null) return;
        if (field.kind === "gradient") {
          found[field.on][at] = { ...paint(field, value), value };
        } else if (field.kind === "bands") {
          found.branch[at] = field.bands.findLast((band) => value >= band.least);
        } else if (value !== 0) {
          found.marks.push({ field, at, value });
        }
      });
    }
    return found;
  }

  function draw(panel) {
    const { svg } = panel;
    const { zone, branch, bus, marks } = looks(panel);
    const { zones } = zoning(panel);
    const zoom = atlas.box[2] / view[2];
    const unit = Math.max(view[2] / (svg.clientWidth || 600), view[3] / (svg.clientHeight || 600));
    const radius = (0.85 * atlas.radius) / zoom ** 0.7;
    const tag = (on, at) => ({ "data-on": on, "data-at": at });
    const write = ([x, y], text, size, weight) =>
      add(svg, "text", { x, y, "font-size": size * unit, "font-weight": weight }, text);
    svg.replaceChildren();

    zones.forEach(({ outline }, at) => outline && add(svg, "path", {
      d: outline, fill: zone[at]?.fill ?? LAND, "fill-rule": "evenodd",
      stroke: "#fff", "stroke-width": 2.5, ...tag("zone", at),
    }));
    const width = (at) => branch[at]?.width ?? 0.7;
    for (const at of [...atlas.branch.keys()].sort((a, b) => width(a) - width(b))) {
      const [[x1, y1], [x2, y2]] = atlas.branch[at].ends.map((end) => atlas.bus[end].at);
      const group = add(svg, "g", { fill: "none", ...tag("branch", at) });
      // A transformer's ends are often in one place, so it is a ring around them.
      const [shape, place] = Math.hypot(x2 - x1, y2 - y1) < radius
        ? ["circle", { cx: x1, cy: y1, r: radius + 3 * unit }] : ["line", { x1, y1, x2, y2 }];
      if (shape === "circle" && width(at) < 1) continue;
      add(group, shape, { ...place, stroke: branch[at]?.colour ?? PLAIN, "stroke-width": width(at) });
      add(group, shape, { ...place, stroke: "transparent", "stroke-width": 8 });
    }
    const isFar = (at) => bus[at]?.far ?? false;
    for (const at of [...atlas.bus.keys()].sort((a, b) => isFar(a) - isFar(b))) {
      const [cx, cy] = atlas.bus[at].at;
      add(svg, "circle", {
        cx, cy, r: bus[at] ? radius * (isFar(at) ? 1.25 : 1) : 0.4 * radius,
        fill: bus[at]?.fill ?? "#8a8a8a", stroke: INK, "stroke-width": isFar(at) ? 1.5 : 0.4,
        ...tag("bus", at),
      });
    }
    const largest = largestMove();
    // Small marks go on top of large ones, and shed load on top of all.
    const depth = ({ field, value }) => (field.kind === "crosses" ? 0 : Math.abs(value));
    for (const { field, at, value } of marks.sort((a, b) => depth(b) - depth(a))) {
      const [x, y] = atlas.bus[at].at;
      const half = (Math.max(LARGEST_MARK * Math.sqrt(Math.abs(value) / largest), 6) * unit) / 2;
      const rise = Math.sign(value) * half;
      add(svg, "path", {
        ...(field.kind === "crosses" ? {
          d: `M${x - half} ${y - half}L${x + half} ${y + half}
              M${x - half} ${y + half}L${x + half} ${y - half}`,
          stroke: field.cross, "stroke-width": 3,
        } : {
          d: `M${x} ${y - rise}L${x - half} ${y + rise}H${x + half}Z`,
          fill: value > 0 ? field.up : field.down, stroke: "#fff", "stroke-width": 0.7,
        }),
        class: "mark", ...tag("bus", at),
      });
    }
    const titled = (name, look) => (look ? `${name}: ${number(look.value)}` : name);
    if (zones.length <= MOST_NAMED_ZONES * zoom) {
      zones.forEach((own, at) => own.at && write(own.at, titled(own.name, zone[at]), 12, 600));
    }
    if (atlas.bus.length <= MOST_NAMED_BUSES * zoom ** 2 && !zone.length) {
      atlas.bus.forEach(({ name, at: [x, y] }, at) =>
        write([x, y - radius - 8 * unit], titled(name, bus[at]), 11, 400));
    }
    const lacking = layer().fields.every((field) => !valuesOf(field, panel));
    panel.cause.hidden = !lacking;
    panel.cause.textContent = lacking ? `No result. ${atlas.causes[caseOf(panel)]}` : "";
  }

  function drawLegend() {
    const legend = byId("legend");
    legend.replaceChildren();
    for (const field of layer().fields) {
      const row = add(legend, "div");
      const entry = (style, text, symbol = "", kind = "") => {
        add(row, "i", { style, class: kind }, symbol);
        add(row, "span", {}, text);
      };
      add(row, "strong", {}, field.kind === "bands" ? field.label : `${field.label}, ${field.unit}`);
      if (field.kind === "gradient") {
        const { low, high, below, above } = span(field);
        if (below) entry(`background:${field.under}`, "lower", "", "dot");
        add(row, "span", {}, number(low));
        entry(`background:linear-gradient(90deg,${field.colours})`, number(high), "", "ramp");
        if (above) entry(`background:${field.over}`, "higher", "", "dot");
      } else if (field.kind === "bands") {
        for (const { width, colour, label } of field.bands) {
          entry(`width:24px;border-top:${Math.ceil(width)}px solid ${colour}`, label);
        }
      } else if (field.kind === "moves") {
        entry(`color:${field.up}`, "up", "▲");
        entry(`color:${field.down}`, `down; the largest mark is ${number(largestMove())} MW`, "▼");
      } else {
        entry(`color:${field.cross};font-weight:700`, "", "✕");
      }
    }
  }

  function update() {
    hourChoice.options[0].textContent = `All hours (${layer().whole})`;
    hourChoice.disabled = slider.disabled = !hasHours();
    slider.value = hourChoice.selectedIndex = hour();
    panels.forEach(({ svg }) => svg.setAttribute("viewBox", view.join(" ")));
    panels.forEach(draw);
    drawLegend();
  }

  function showTip(event, panel) {
    const [tip, target] = [byId("tip"), event.target.closest("[data-on]")];
    tip.hidden = !target;
    if (!target) return;
    const { on, at } = target.dataset;
    const { zones, ofBus } = zoning(panel);
    const { name, ends } = on === "zone" ? zones[at] : atlas[on][at];
    const zone = on === "bus" ? zones[ofBus[at]].name : "";
    const where = ends ? ends.map((end) => atlas.bus[end].name).join(" to ") : zone;
    const figures = layer().fields
      .filter((field) => field.on === on && valuesOf(field, panel))
      .map((field) => `${field.label}: ${number(valuesOf(field, panel)[at])} ${field.unit}`);
    tip.textContent = [where ? `${name} (${where})` : name, ...figures].join("\n");
    tip.style.left = `${Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20)}px`;
    tip.style.top = `${event.clientY + 14}px`;
  }

  function zoomBy(factor, { x, y } = { x: view[0] + view[2] / 2, y: view[1] + view[3] / 2 }) {
    const [left, top, width, height] = view;
    view = width / factor >= atlas.box[2] ? [...atlas.box]
      : [x - (x - left) / factor, y - (y - top) / factor, width / factor, height / factor];
    update();
  }

  function makePanel(design) {
    const frame = add(byId("panels"), "div", { class: "panel" });
    const panel = {
      design: add(add(frame, "label", {}, "Design "), "select", { class: "design" }),
      svg: add(frame, "svg", { role: "img", "aria-label": "Map of the grid" }),
      cause: add(frame, "p", { class: "cause" }),
    };
    const { svg } = panel;
    const pointed = ({ clientX, clientY }) =>
      new DOMPoint(clientX, clientY).matrixTransform(svg.getScreenCTM().inverse());
    let held = null;
    offer(panel.design, atlas.designs);
    panel.design.selectedIndex = design;
    panel.design.onchange = update;
    svg.ondblclick = (event) => zoomBy(2, pointed(event));
    svg.onpointerdown = (event) => { held = pointed(event); showTip(event, panel); };
    svg.onpointerleave = () => { held = null; byId("tip").hidden = true; };
    svg.onpointermove = (event) => {
      if (!(held && event.buttons)) return showTip(event, panel);
      const now = pointed(event);
      view = [view[0] + held.x - now.x, view[1] + held.y - now.y, view[2], view[3]];
      panels.forEach((other) => other.svg.setAttribute("viewBox", view.join(" ")));
    };
    return panel;
  }

  offer(layerChoice, atlas.layers.map(({ name }) => name));
  offer(scenarioChoice, atlas.scenarios);
  offer(hourChoice, ["", ...atlas.hours]);
  scenarioChoice.parentElement.hidden = atlas.scenarios.length < 2;
  slider.hidden = atlas.hours.length < 2;
  slider.max = atlas.hours.length;
  if (atlas.hours.length === 1) hourChoice.selectedIndex = 1;
  const panels = [...new Set([0, atlas.designs.length - 1])].map(makePanel);
  layerChoice.onchange = scenarioChoice.onchange = hourChoice.onchange = window.onresize = update;
  slider.oninput = () => { hourChoice.selectedIndex = slider.value; update(); };
  byId("zoom-in").onclick = () => zoomBy(1.6);
  byId("zoom-out").onclick = () => zoomBy(1 / 1.6);
  byId("zoom-reset").onclick = () => zoomBy(1e-9);
  update();
})();
