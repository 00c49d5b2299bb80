// The diagram's layout, on seeded random graphs with circles, fan-out and links to blocks that are left out.

import assert from "node:assert/strict";
import { test } from "node:test";
import { BOX, layOut } from "../page/layout.js";

function diagram(seed) {
  const below = (limit) => (seed = (seed * 48271) % 2147483647) % limit;
  const count = 1 + below(25);
  const blocks = Array.from({ length: count }, (_, n) => {
    return { tag: `B${n}`, on: `D${below(5)}`, place: "device", pv: below(2) ? {} : null, sp: null, out: {} };
  });
  const links = Array.from({ length: below(2 * count) }, (_, n) => {
    return { from: `B${below(count + 1)}.OUT${below(2)}`, to: `B${below(count)}.IN${n}`, back: below(5) === 0 };
  });
  return { blocks, links };
}

const overlap = (a, b) => a.x < b.x + b.width && b.x < a.x + a.width && a.y < b.y + b.height && b.y < a.y + a.height;
const apart = (places) => places.every((one, at) => places.slice(at + 1).every((other) => !overlap(one, other)));

test("blocks and groups lie apart, and every wire runs straight and clear of all blocks", () => {
  for (let seed = 1; seed <= 500; seed += 1) {
    const given = diagram(seed * 7919);
    const { boxes, frames, wires, width, height } = layOut(given);
    const bodies = boxes.map((box) => ({ ...box, width: BOX.width }));
    assert.ok(apart(bodies) && apart(frames), `seed ${seed}`);
    assert.ok(
      frames.every((it) => it.x >= 0 && it.y >= 0 && it.x + it.width <= width && it.y + it.height <= height),
      `seed ${seed}`,
    );
    assert.equal(wires.length, given.links.filter((link) => !link.from.startsWith(`B${boxes.length}.`)).length);
    for (const { points } of wires) {
      points.slice(1).forEach(([x, y], at) => {
        const [lastX, lastY] = points[at];
        const stretch = {
          x: Math.min(x, lastX),
          y: Math.min(y, lastY),
          width: Math.abs(x - lastX),
          height: Math.abs(y - lastY),
        };
        assert.ok(
          stretch.width * stretch.height === 0 && !bodies.some((body) => overlap(stretch, body)),
          `seed ${seed}`,
        );
      });
    }
  }
});
