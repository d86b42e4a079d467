// The picture of a run on the sphere.

import { colours, part } from "live/book.js";
import { SADDLE } from "live/energy.js";
import { shade } from "live/shading.js";
import { add, AXES, distance, dot, scaled } from "live/vectors.js";
import { CLOSE, WHOLE } from "live/view.js";
/** @import { Model } from "live/energy.js" */
/** @import { State } from "live/scheme.js" */
/** @import { Vector } from "live/vectors.js" */
/** @import { View } from "live/view.js" */

/** @typedef {{ model: Model, states: State[], settled: boolean, index?: number }} Run */

/** The length of the start's arrows, of the later ones, and the gap between those, in the square. */
const HANDLE = 0.3, ARROW = 0.16, GAP = 0.22;

/** At most so many frames are drawn, and so many pieces of a path that jumps about. */
const FRAMES = 24, JUMPS = 150;

/** A step longer than this on the unit sphere is a jump. */
const JUMP = 0.1;

/** The share of the side taken by the small globe that shows where a close view is. */
const INSET = 0.24;

/** More pixels a side than this cost time and show nothing more. */
const PIXELS = 900;

const canvas = /** @type {HTMLCanvasElement} */ (part("sphere"));
const pen =
  /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d", { willReadFrequently: true }));

/** The last background, which serves until the energy, the view or the size changes. */
let ground = /** @type {{ model: Model, view: View, image: ImageData } | undefined} */ (undefined);

/** Draw the run, and put the two handles on it. @type {(run: Run, view: View) => void} */
export function drawSphere({ model, states, settled, index }, view) {
  const width = canvas.clientWidth, size = Math.min(Math.ceil(width * devicePixelRatio), PIXELS);
  if (!size) return;
  canvas.width = canvas.height = size;
  if (ground?.model !== model || ground.view !== view || ground.image.width !== size) {
    ground = { model, view, image: background(model, view, size) };
  }
  pen.putImageData(ground.image, 0, 0);
  pen.setTransform(size / width, 0, 0, size / width, 0, 0);
  pen.lineJoin = pen.lineCap = "round";
  drawGlobe(view);
  drawPath(states, view);

  const [first] = states, last = states[states.length - 1];
  let drawn = first.x, frames = 0;
  for (const state of states) {
    if (view.zoom * Math.min(distance(state.x, drawn), distance(state.x, last.x)) < GAP) continue;
    if (++frames > FRAMES) break;
    drawFrame(state, view, ARROW);
    drawn = state.x;
  }
  drawFrame(last, view, ARROW);
  drawFrame(first, view, HANDLE);
  if (settled) drawEnd(last.x, view, index === undefined ? colours.grey : colours.index[index]);
  place(part("start"), view, first.x, first.x);
  place(
    part("direction"),
    view,
    first.x,
    first.v[0] && add(first.x, HANDLE / view.zoom, first.v[0]),
  );
}

/** Whether a place in the square is on the small globe. @type {(view: View, place: number[]) => boolean} */
export const onInset = (view, place) => view.zoom >= CLOSE && place.every((c) => c < 2 * INSET - 1);

/** @type {(model: Model, view: View, size: number) => ImageData} */
function background(model, view, size) {
  pen.putImageData(shade(model, view, size), 0, 0);
  if (view.zoom >= CLOSE) {
    const side = Math.round(INSET * size), globe = document.createElement("canvas");
    globe.width = globe.height = side;
    globe.getContext("2d", { willReadFrequently: true })?.putImageData(
      shade(model, view.zoomed(WHOLE), side),
      0,
      0,
    );
    pen.drawImage(globe, 0, size - side);
    const radius = WHOLE * side / 2, reach = radius / view.zoom;
    pen.lineWidth = size / canvas.clientWidth;
    pen.strokeStyle = colours.ink;
    pen.beginPath();
    pen.arc(side / 2, size - side / 2, radius, 0, 2 * Math.PI);
    pen.rect(side / 2 - reach, size - side / 2 - reach, 2 * reach, 2 * reach);
    pen.stroke();
  }
  return pen.getImageData(0, 0, size, size);
}

/** Where x is on the canvas, in the page's pixels. @type {(view: View, x: Vector) => [number, number]} */
function pixel(view, x) {
  const [across, up] = view.project(x), half = canvas.width / pen.getTransform().a / 2;
  return [half * (1 + across), half * (1 - up)];
}

/** @type {(view: View, x: Vector) => boolean} */
const near = (view, x) => dot(view.centre, x) >= 0;

/** The rim, the three coordinate circles, and the names of the axes and of x∗. @param {View} view */
function drawGlobe(view) {
  /** @type {(u: Vector, w: Vector) => Vector[]} */
  const circle = (u, w) =>
    Array.from({ length: 361 }, (_, degrees) => degrees * Math.PI / 180)
      .map((angle) => add(scaled(Math.cos(angle), u), Math.sin(angle), w));
  pen.strokeStyle = pen.fillStyle = colours.ink;
  pen.lineWidth = 1.2;
  stroke(circle(view.right, view.up), view, () => true);
  pen.lineWidth = 0.5;
  AXES.forEach((axis, i) => stroke(circle(axis, AXES[(i + 1) % 3]), view, (x) => near(view, x)));

  pen.font = "italic 15px sans-serif";
  pen.textAlign = "right";
  [...AXES, SADDLE].forEach((x, i) => {
    if (!near(view, x)) return;
    const [left, top] = pixel(view, x);
    pen.beginPath();
    pen.arc(left, top, 2.5, 0, 2 * Math.PI);
    pen.fill();
    pen.fillText(["e₁", "e₂", "e₃", "x⁎"][i], left - 8, top + 18);
  });
}

/** The path: solid on the near side, dotted on the far side, and faint where it jumps. */
function drawPath(/** @type {State[]} */ states, /** @type {View} */ view) {
  let jumps = 0;
  const points = states.map(({ x }) => x).filter((x, n) =>
    (jumps += Number(n > 0 && distance(x, states[n - 1].x) > JUMP)) <= JUMPS
  );
  pen.strokeStyle = colours.ink;
  pen.lineWidth = jumps > JUMPS ? 0.6 : 2.2;
  stroke(points, view, (x, y) => near(view, x) && near(view, y));
  pen.lineWidth = jumps > JUMPS ? 0.4 : 1;
  pen.setLineDash([1, 4]);
  stroke(points, view, (x, y) => !(near(view, x) && near(view, y)));
  pen.setLineDash([]);
}

/**
 * Join those neighbouring points that `joined` accepts.
 * @type {(points: Vector[], view: View, joined: (x: Vector, y: Vector) => boolean) => void}
 */
function stroke(points, view, joined) {
  pen.beginPath();
  points.forEach((x, n) =>
    pen[n && joined(points[n - 1], x) ? "lineTo" : "moveTo"](...pixel(view, x))
  );
  pen.stroke();
}

/** @type {(state: State, view: View, length: number) => void} */
function drawFrame({ x, v }, view, length) {
  if (!near(view, x)) return;
  v.forEach((direction, i) => {
    const tail = pixel(view, x), tip = pixel(view, add(x, length / view.zoom, direction));
    const angle = Math.atan2(tip[1] - tail[1], tip[0] - tail[0]);
    pen.strokeStyle = pen.fillStyle = colours.series[i + 1];
    pen.lineWidth = 1.8;
    pen.beginPath();
    pen.moveTo(...tail);
    pen.lineTo(...tip);
    for (const barb of [angle - 0.35, angle + 0.35]) {
      pen.lineTo(tip[0] - 7 * Math.cos(barb), tip[1] - 7 * Math.sin(barb));
    }
    pen.lineTo(...tip);
    pen.fill();
    pen.stroke();
  });
}

/** A diamond, faint if it is on the far side. @type {(x: Vector, view: View, colour: string) => void} */
function drawEnd(x, view, colour) {
  const diamond = new Path2D(`M${pixel(view, x).join(" ")}m-8 0l8-8l8 8l-8 8z`);
  pen.globalAlpha = near(view, x) ? 1 : 0.4;
  pen.fillStyle = colour;
  pen.strokeStyle = colours.ink;
  pen.lineWidth = 1;
  pen.fill(diamond);
  pen.stroke(diamond);
  pen.globalAlpha = 1;
}

/**
 * Put a handle on a point that belongs to the start x, or hide it if that is out of sight.
 * @type {(handle: HTMLElement, view: View, x: Vector, point?: Vector) => void}
 */
function place(handle, view, x, point) {
  const [across, up] = view.project(point ?? x);
  handle.hidden = !point || !near(view, x) || view.project(x).some((c) => Math.abs(c) > 1 + 1e-3);
  /** @param {number} c */
  const percent = (c) => `${50 * (1 + Math.min(Math.max(c, -1), 1))}%`;
  handle.style.left = percent(across);
  handle.style.top = percent(-up);
}
