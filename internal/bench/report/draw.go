package report

import (
	"bytes"
	"errors"
	"image/color"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"

	"github.com/hybridproxy/hybridproxy/internal/bench/load"
)

// hues are Okabe and Ito's, which most colour-blind readers can tell apart.
var hues = []color.RGBA{{0, 114, 178, 255}, {213, 94, 0, 255}, {0, 158, 115, 255}, {204, 121, 167, 255}, {110, 110, 110, 255}}

const red, green, pink, grey = 1, 2, 3, 4

var (
	shapes = []draw.GlyphDrawer{draw.CircleGlyph{}, draw.BoxGlyph{}, draw.PyramidGlyph{}, draw.CrossGlyph{}}
	sans   = font.Font{Typeface: "Liberation", Variant: "Sans", Size: 10}
)

// A panel is one pair of axes.
type panel struct {
	x, y   axis
	series []series
}

type axis struct {
	label       string
	logarithmic bool
	// marks, if there are any, replace the usual ticks.
	marks plot.ConstantTicks
}

type series struct {
	name                   string
	hue                    int
	joined, marked, dashed bool
	points                 plotter.XYs
	// ranges is empty, or has each point's distance to its least and greatest run.
	ranges plotter.YErrors
}

// add leaves out a figure of zero, which a logarithmic axis cannot show.
func (s *series) add(x float64, y load.Spread) {
	if y.Min > 0 {
		s.points = append(s.points, plotter.XY{X: x, Y: y.Median})
		s.ranges = append(s.ranges, struct{ Low, High float64 }{y.Median - y.Min, y.Max - y.Median})
	}
}

// picture adds panels to the page, side by side with one legend. It leaves out those that have no point.
func (p *page) picture(name, title string, panels ...*panel) {
	panels = slices.DeleteFunc(panels, func(p *panel) bool {
		return p == nil || !slices.ContainsFunc(p.series, func(s series) bool { return len(s.points) > 0 })
	})
	if len(panels) == 0 {
		return
	}
	const width, height, legendWidth, margin, titleHeight = 760, 300, 175, 10, 22
	svg := vgsvg.New(width, height)
	canvas := draw.New(svg)
	canvas.SetColor(color.White)
	canvas.Fill(canvas.Path())
	canvas = draw.Crop(canvas, margin, -margin, margin, -margin)

	legend := plot.NewLegend()
	legend.Top, legend.Left, legend.Padding, legend.TextStyle.Font = true, true, 4, sans
	heading := legend.TextStyle
	heading.Font.Size, heading.YAlign = 12, draw.YTop
	canvas.FillText(heading, vg.Point{X: canvas.Min.X, Y: canvas.Max.Y}, title)
	canvas = draw.Crop(canvas, 0, 0, 0, -titleHeight)

	tiles := draw.Tiles{Rows: 1, Cols: len(panels), PadX: 2 * margin, PadRight: legendWidth + margin}
	for i, panel := range panels {
		chart, err := panel.plot()
		if err != nil {
			p.err = errors.Join(p.err, err)
			return
		}
		if i == 0 {
			legend = panel.explain(legend)
		}
		chart.Draw(tiles.At(canvas, i, 0))
	}
	legend.Draw(draw.Crop(canvas, canvas.Size().X-legendWidth, 0, 0, 0))

	var text bytes.Buffer
	_, err := svg.WriteTo(&text)
	// The layout is for the widths of Liberation Sans, which these others share.
	portable := bytes.ReplaceAll(text.Bytes(), []byte("font-family:Liberation Sans"), []byte("font-family:Liberation Sans,Arial,Helvetica,sans-serif"))
	p.err = errors.Join(p.err, err, os.WriteFile(filepath.Join(p.dir, name+".svg"), portable, 0o644))
	p.say("![%s](%s.svg)", title, name)
}

// marks returns what draws the series, and stands for it in a legend.
func (s series) marks() (line *plotter.Line, dots *plotter.Scatter) {
	hue := hues[s.hue%len(hues)]
	line = &plotter.Line{XYs: s.points, LineStyle: draw.LineStyle{Color: hue, Width: 1.5}}
	dots = &plotter.Scatter{XYs: s.points, GlyphStyle: draw.GlyphStyle{Color: hue, Radius: 3, Shape: shapes[s.hue%len(shapes)]}}
	if s.dashed {
		line.Width, line.Dashes, dots.Radius = 1, []vg.Length{4, 3}, 2
	}
	return line, dots
}

func (p *panel) explain(legend plot.Legend) plot.Legend {
	for _, s := range p.series {
		var samples []plot.Thumbnailer
		line, dots := s.marks()
		if s.joined {
			samples = append(samples, line)
		}
		if s.marked {
			samples = append(samples, dots)
		}
		legend.Add(s.name, samples...)
	}
	return legend
}

func (p *panel) plot() (*plot.Plot, error) {
	chart, grid := plot.New(), plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = color.Gray{Y: 225}, color.Gray{Y: 225}
	chart.Add(grid)
	for _, s := range p.series {
		line, dots := s.marks()
		if s.joined && len(s.points) > 1 {
			chart.Add(line)
		}
		if s.marked {
			chart.Add(dots)
		}
		if len(s.ranges) > 0 {
			bars, err := plotter.NewYErrorBars(struct {
				plotter.XYs
				plotter.YErrors
			}{s.points, s.ranges})
			if err != nil {
				return nil, err
			}
			bars.Color = line.Color
			chart.Add(bars)
		}
	}
	p.x.apply(&chart.X)
	p.y.apply(&chart.Y)
	return chart, nil
}

func (a axis) apply(to *plot.Axis) {
	const marksRoom, logarithmicRoom = 0.3, 1.4
	to.Label.Text, to.Label.TextStyle.Font, to.Tick.Label.Font, to.Padding = a.label, sans, font.From(sans, 9), 0
	switch {
	case a.logarithmic:
		to.Min, to.Max = to.Min/logarithmicRoom, to.Max*logarithmicRoom
		to.Scale, to.Tick.Marker = plot.LogScale{}, plot.TickerFunc(decimalTicks)
	case len(a.marks) > 0:
		to.Min, to.Max, to.Tick.Marker = to.Min-marksRoom, to.Max+marksRoom, a.marks
	default:
		to.Min = 0
	}
}

// decimalTicks marks a logarithmic axis with plain numbers, the more of them the shorter it is.
func decimalTicks(least, most float64) (ticks []plot.Tick) {
	labelled := []int{1}
	if most/least < 10 {
		labelled = []int{1, 2, 3, 5, 7}
	} else if most/least < 3000 {
		labelled = []int{1, 2, 5}
	}
	for power := int(math.Floor(math.Log10(least))); math.Pow10(power) <= most; power++ {
		for digit := 1; digit <= 9; digit++ {
			tick := plot.Tick{Value: float64(digit) * math.Pow10(power)}
			if slices.Contains(labelled, digit) {
				if tick.Label = whole(tick.Value); power < 0 {
					tick.Label = strconv.FormatFloat(tick.Value, 'f', -power, 64)
				}
			}
			if tick.Value >= least && tick.Value <= most {
				ticks = append(ticks, tick)
			}
		}
	}
	return ticks
}
