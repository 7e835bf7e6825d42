// Measures the sharpness and the levels of a part of a picture, so that the device need not.

const MAX_SIDE = 768;  // A larger part is shrunk to this many pixels, which bounds a phone's work.
const REACH = 8;  // An edge's full contrast is measured across this many pixels.
const EDGE_SHARE = 0.002;  // The steepest pixels, which are taken for edges, are this share of all.
const MIN_CONTRAST = 20;  // Grey levels. In a plainer part, noise would pass for sharpness.
const WHITE = 250;

const scratch = document.createElement("canvas");

// Returns the mean of the highest values, from a count of each value.
function meanOfHighest(counts) {
  const wanted = Math.max(EDGE_SHARE * counts.reduce((sum, count) => sum + count), 1);
  let left = wanted, sum = 0;
  for (let value = counts.length - 1; value > 0 && left > 0; value--) {
    sum += value * Math.min(counts[value], left);
    left -= counts[value];
  }
  return sum / wanted;
}

// Measures `region`, which is [x, y, width, height] in pixels of the picture.
//
// `sharpness` is the share of the edges' contrast that is gained from one pixel to the next, so the
// exposure hardly changes it. It is null if there is no edge. `histogram` counts the levels of red,
// green and blue inside the horizon, and `white` is the share of those pixels that are clipped.
export function measure({ bitmap, horizon }, region) {
  const [left, top, wide, high] = region.map(Math.round), shrink = Math.max(wide / MAX_SIDE, high / MAX_SIDE, 1);
  const width = scratch.width = Math.max(Math.round(wide / shrink), 1), height = scratch.height = Math.max(Math.round(high / shrink), 1);
  const context = scratch.getContext("2d", { willReadFrequently: true });
  context.drawImage(bitmap, left, top, wide, high, 0, 0, width, height);
  const { data } = context.getImageData(0, 0, width, height);

  const histogram = [0, 1, 2].map(() => new Uint32Array(256)), near = new Uint32Array(256), far = new Uint32Array(256);
  const steepest = (green, pixels) => Math.max(
    Math.abs(data[green] - data[green + 4 * pixels]), Math.abs(data[green] - data[green + 4 * pixels * width]));
  let inside = 0, white = 0;
  for (let row = 0; row < height; row++) {
    const down = ((top + row * shrink) / bitmap.height - horizon.center[1]) / horizon.radius[1];
    for (let column = 0, red = 4 * row * width; column < width; column++, red += 4) {
      if (row + REACH < height && column + REACH < width) {
        near[steepest(red + 1, 1)]++;
        far[steepest(red + 1, REACH)]++;
      }
      const across = ((left + column * shrink) / bitmap.width - horizon.center[0]) / horizon.radius[0];
      if (across * across + down * down > 1) continue;
      for (let plane = 0; plane < 3; plane++) histogram[plane][data[red + plane]]++;
      inside++;
      white += Math.min(data[red], data[red + 1], data[red + 2]) >= WHITE;
    }
  }
  const contrast = meanOfHighest(far);
  const sharpness = contrast >= MIN_CONTRAST ? Math.min(meanOfHighest(near) / contrast, 1) : null;
  return { sharpness, histogram, white: inside ? white / inside : null };
}
