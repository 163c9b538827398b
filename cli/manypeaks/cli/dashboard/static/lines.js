// Paints the many lines of the parallel coordinates on a canvas. With no GPU, a browser takes seconds
// to paint as many in SVG, and does so again whenever the page changes.

/**
 * Paints bundles of lines where Plotly would, on a plot that has this layout and the width of the
 * canvas's parent. A line has a height for each of x = 0, 1 and so on, or null for a gap.
 */
export function paintLines(canvas, bundles, { height, margin, xaxis, yaxis }) {
  const [across, down] = [margin.l + margin.r, margin.t + margin.b];
  canvas.style = `left: ${margin.l}px; top: ${margin.t}px; width: calc(100% - ${across}px); height: ${height - down}px`;
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const share = ({ range: [start, end] }, at) => (at - start) / (end - start);
  const count = bundles.reduce((sum, { lines }) => sum + lines.length, 0);
  const pen = canvas.getContext("2d");
  // Lines of one pixel are by far the quickest, so on a dense screen they get darker and not wider.
  pen.globalAlpha = Math.min(0.8, (5 * devicePixelRatio) / Math.sqrt(count));
  for (const { colour, lines } of bundles) {
    pen.strokeStyle = colour;
    for (const line of lines) {
      pen.beginPath();
      for (const [x, y] of line.entries()) {
        if (y === null) continue;
        const pixel = [share(xaxis, x) * canvas.width, (1 - share(yaxis, y)) * canvas.height];
        if (line[x - 1] === null) pen.moveTo(...pixel);
        else pen.lineTo(...pixel);
      }
      pen.stroke();
    }
  }
}
