package report

import (
	"image/color"
	"math"
	"os"
	"slices"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/plotutil"
	"gonum.org/v1/plot/vg"
	vgdraw "gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"

	"github.com/fpnode/fpnode/bench/internal/results"
)

const (
	plotWidth  = 18 * vg.Centimeter
	plotHeight = 11 * vg.Centimeter
	plotMargin = 4 * vg.Millimeter
)

// palette is from Okabe and Ito's, which the colour-blind can tell apart.
var palette = []color.Color{
	color.RGBA{R: 0x00, G: 0x72, B: 0xb2, A: 0xff},
	color.RGBA{R: 0xe6, G: 0x9f, B: 0x00, A: 0xff},
	color.RGBA{R: 0x00, G: 0x9e, B: 0x73, A: 0xff},
}

// draw plots the medians of the first column, with whiskers to the extreme runs.
func draw(s results.Scenario, path string) error {
	plot.DefaultFont = font.Font{Typeface: "Liberation", Variant: "Sans"}
	plotter.DefaultFont = plot.DefaultFont
	p := plot.New()
	p.Title.Text, p.Title.Padding = s.Title, vg.Points(8)
	add := addLines
	if s.Plot.Bars {
		add = addBars
	}
	if err := add(p, s); err != nil {
		return err
	}
	svg := vgsvg.New(plotWidth, plotHeight)
	canvas := vgdraw.New(svg)
	// The margin is white too, for pages with a dark theme.
	canvas.SetColor(color.White)
	canvas.Fill(canvas.Path())
	p.Draw(vgdraw.Crop(canvas, plotMargin, -plotMargin, plotMargin, -plotMargin))
	var text strings.Builder
	if _, err := svg.WriteTo(&text); err != nil {
		return err
	}
	// Few readers have the font that the text was laid out in. These have its widths.
	image := strings.ReplaceAll(text.String(), "Liberation Sans", "Liberation Sans,Arial,Helvetica,sans-serif")
	return os.WriteFile(path, []byte(image), 0o644)
}

func seriesOf(s results.Scenario) (names []string) {
	for _, c := range s.Cases {
		if c.Series != "" && !slices.Contains(names, c.Series) {
			names = append(names, c.Series)
		}
	}
	return names
}

func whisker(spread results.Spread) struct{ Low, High float64 } {
	return struct{ Low, High float64 }{spread.Median - spread.Low, spread.High - spread.Median}
}

func addBars(p *plot.Plot, s results.Scenario) error {
	var (
		names  []string
		points plotutil.ErrorPoints
		labels plotter.XYLabels
	)
	for _, c := range slices.Backward(s.Cases) {
		spread, _ := c.Spread(s.Columns[0])
		bar, err := plotter.NewBarChart(plotter.Values{spread.Median}, vg.Points(11))
		if err != nil {
			return err
		}
		bar.Horizontal, bar.XMin, bar.LineStyle.Width = true, float64(len(names)), 0
		bar.Color = palette[slices.Index(seriesOf(s), c.Series)%len(palette)]
		p.Add(bar)
		names = append(names, c.Name)
		points.XYs, points.XErrors = append(points.XYs, plotter.XY{X: spread.Median, Y: bar.XMin}), append(points.XErrors, whisker(spread))
		labels.XYs, labels.Labels = append(labels.XYs, plotter.XY{X: spread.High, Y: bar.XMin}), append(labels.Labels, results.Figure(spread.Median))
	}
	whiskers, err := plotter.NewXErrorBars(points)
	if err != nil {
		return err
	}
	figures, err := plotter.NewLabels(labels)
	if err != nil {
		return err
	}
	figures.Offset = vg.Point{X: 5, Y: -3}
	p.Add(whiskers, figures)
	p.NominalY(names...)
	// A viewer that lacks the font draws the names wider.
	p.Y.Padding = vg.Points(16)
	p.X.Label.Text = string(s.Columns[0])
	fromZero(&p.X, 1.15)
	return nil
}

func addLines(p *plot.Plot, s results.Scenario) error {
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = nil, color.Gray{Y: 0xe0}
	p.Add(grid)
	var ticks plot.ConstantTicks
	series := seriesOf(s)
	for i, name := range series {
		var points plotutil.ErrorPoints
		for _, c := range s.Cases {
			if spread, ok := c.Spread(s.Columns[0]); ok && c.Series == name {
				points.XYs, points.YErrors = append(points.XYs, plotter.XY{X: c.X, Y: spread.Median}), append(points.YErrors, whisker(spread))
				if tick := (plot.Tick{Value: c.X, Label: c.Tick}); !slices.Contains(ticks, tick) {
					ticks = append(ticks, tick)
				}
			}
		}
		line, dots, err := plotter.NewLinePoints(points)
		if err != nil {
			return err
		}
		whiskers, err := plotter.NewYErrorBars(points)
		if err != nil {
			return err
		}
		colour := palette[i%len(palette)]
		line.Color, dots.Color, whiskers.Color = colour, colour, colour
		line.Width, dots.Shape, dots.Radius = vg.Points(1.5), plotutil.Shape(i), vg.Points(3)
		p.Add(line, dots, whiskers)
		if len(series) > 1 {
			p.Legend.Add(name, line, dots)
		}
	}
	p.Legend.Top, p.Legend.Left, p.Legend.XOffs, p.Legend.Padding = true, true, vg.Points(10), vg.Points(3)
	p.X.Label.Text, p.Y.Label.Text, p.X.Tick.Marker = s.Plot.X, string(s.Columns[0]), ticks
	if s.Plot.LogX {
		p.X.Scale = plot.LogScale{}
	}
	if s.Plot.LogY {
		p.Y.Min, p.Y.Max = math.Pow(10, math.Floor(math.Log10(p.Y.Min))), math.Pow(10, math.Ceil(math.Log10(p.Y.Max)))
		p.Y.Scale, p.Y.Tick.Marker = plot.LogScale{}, figureTicks{plot.LogTicks{}}
	} else {
		fromZero(&p.Y, 1.3)
	}
	return nil
}

// fromZero keeps lengths in proportion, and leaves room for labels or a legend.
func fromZero(axis *plot.Axis, room float64) {
	axis.Min, axis.Max, axis.Tick.Marker = 0, axis.Max*room, plot.TickerFunc(roundTicks)
}

// roundTicks steps from zero by 1, 2 or 5 times a power of ten.
func roundTicks(_, high float64) (ticks []plot.Tick) {
	const most = 6
	unit := math.Pow(10, math.Floor(math.Log10(high/most)))
	factors := []float64{1, 2, 5, 10}
	step := unit * factors[max(0, slices.IndexFunc(factors, func(f float64) bool { return high/(unit*f) <= most }))]
	for i := range int(high/step) + 1 {
		ticks = append(ticks, plot.Tick{Value: float64(i) * step, Label: results.Figure(float64(i) * step)})
	}
	return ticks
}

// figureTicks spells its ticks as the tables do.
type figureTicks struct{ plot.Ticker }

func (f figureTicks) Ticks(low, high float64) []plot.Tick {
	ticks := f.Ticker.Ticks(low, high)
	for i, tick := range ticks {
		if !tick.IsMinor() {
			ticks[i].Label = results.Figure(tick.Value)
		}
	}
	return ticks
}
