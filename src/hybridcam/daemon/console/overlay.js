// The two cameras' pictures on top of each other, for aligning the beamsplitter.

// Each is turned grey and tinted. The tints add up to white, so only disagreement has colour.
export function drawOverlay(canvas, slow, fast, mirrorX, mirrorY) {
  const { width, height } = slow;
  const context = Object.assign(canvas, { width, height }).getContext("2d");
  context.globalCompositeOperation = "lighter";
  context.drawImage(tinted(slow, "#f0f"), 0, 0);
  context.setTransform(mirrorX ? -1 : 1, 0, 0, mirrorY ? -1 : 1, mirrorX ? width : 0, mirrorY ? height : 0);
  context.drawImage(tinted(fast, "#0f0"), 0, 0, width, height);
  context.resetTransform();
  context.globalCompositeOperation = "source-over";
  context.fillStyle = "#fffa";
  context.fillRect(width / 2 - 0.5, 0, 1, height);
  context.fillRect(0, height / 2 - 0.5, width, 1);
}

function tinted(picture, colour) {
  const copy = new OffscreenCanvas(picture.width, picture.height), context = copy.getContext("2d");
  context.drawImage(picture, 0, 0);
  for (const [blend, fill] of [["saturation", "#000"], ["multiply", colour]]) {
    Object.assign(context, { globalCompositeOperation: blend, fillStyle: fill }).fillRect(0, 0, copy.width, copy.height);
  }
  return copy;
}
