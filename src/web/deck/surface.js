// Drawing on a canvas in CSS pixels, with the colours of the theme.

export class Surface {
  /**
   * Clears `canvas`, and fits it to its place on the screen.
   * @param {HTMLCanvasElement} canvas
   */
  constructor(canvas) {
    this.width = Math.max(1, canvas.clientWidth);
    this.height = Math.max(1, canvas.clientHeight);
    /** The screen's own pixels across it. */
    this.columns = canvas.width = Math.round(this.width * devicePixelRatio);
    canvas.height = Math.round(this.height * devicePixelRatio);
    this.style = getComputedStyle(canvas);
    this.context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
    this.context.scale(this.columns / this.width, canvas.height / this.height);
    this.context.font = `11px ${this.style.fontFamily}`;
    this.context.textBaseline = "middle";
  }

  /**
   * Chooses the colour of what is drawn next.
   * @param {string} variable
   */
  ink(variable, opacity = 1) {
    this.context.fillStyle = this.context.strokeStyle = this.style.getPropertyValue(variable);
    this.context.globalAlpha = opacity;
    return this.context;
  }

  /**
   * Text on a patch of its own, so that it can be read over anything.
   * @param {string} text
   * @param {number} x
   * @param {number} y
   * @param {{ colour: string, ground: string }} variables
   */
  label(text, x, y, { colour, ground }) {
    this.ink(ground, 0.75).fillRect(x - 3, y - 7, this.context.measureText(text).width + 6, 14);
    this.ink(colour).fillText(text, x, y + 0.5);
  }
}
