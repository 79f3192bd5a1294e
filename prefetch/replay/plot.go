package replay

import (
	"fmt"
	"image/color"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/prefetchfs/prefetchfs/monitor"
)

const panelWidth, panelHeight = 12 * vg.Inch, 5 * vg.Inch

// The colours stay apart for readers who are colour-blind.
var markStyles = [markKinds]struct {
	name   string
	colour color.RGBA
}{
	waste: {"waste", color.RGBA{0xb0, 0xb0, 0xb0, 0xff}},
	hit:   {"hit", color.RGBA{0x00, 0x72, 0xb2, 0xff}},
	miss:  {"miss or late", color.RGBA{0xd5, 0x5e, 0x00, 0xff}},
}

// PlotFormat returns the format that a file's name asks for.
func PlotFormat(name string) (string, error) {
	format := strings.ToLower(strings.TrimPrefix(filepath.Ext(name), "."))
	if !slices.Contains([]string{"png", "svg", "pdf"}, format) {
		return "", fmt.Errorf("cannot tell a picture's format from %q: end it in .png, .svg or .pdf", name)
	}
	return format, nil
}

// Plot draws accesses over time, with one panel for each result. The results
// must come from a replay with Config.Chart.
func Plot(w io.Writer, format string, results []Result, title func(*Result) string) error {
	canvas, err := draw.NewFormattedCanvas(panelWidth, panelHeight*vg.Length(len(results)), format)
	if err != nil {
		return err
	}
	const margin = 4 * vg.Millimeter
	tiles := draw.Tiles{Rows: len(results), Cols: 1, PadTop: margin, PadBottom: margin, PadLeft: margin, PadRight: margin, PadY: margin}
	bases := stack(results)
	for i := range results {
		p := results[i].Chart.panel(bases)
		p.Title.Text = title(&results[i])
		drawWithLegend(p, tiles.At(draw.New(canvas), 0, i))
	}
	_, err = canvas.WriteTo(w)
	return err
}

// drawWithLegend keeps the legend off the marks.
func drawWithLegend(p *plot.Plot, area draw.Canvas) {
	legend := plot.NewLegend()
	legend.Top, legend.YOffs = true, -8*vg.Millimeter
	for _, style := range slices.Backward(markStyles[:]) {
		legend.Add(style.name, &plotter.Scatter{GlyphStyle: draw.GlyphStyle{Color: style.colour, Radius: 4, Shape: draw.BoxGlyph{}}})
	}
	legend.Draw(area)
	p.Draw(draw.Crop(area, 0, -1.3*vg.Inch, 0, 0))
}

// stack lays the files end to end in order of first use, and returns where each starts.
func stack(results []Result) map[monitor.FileID]float64 {
	var order []monitor.FileID
	extents := make(map[monitor.FileID]float64)
	for _, result := range results {
		for _, m := range result.Chart.marks {
			if extents[m.file] == 0 {
				order = append(order, m.file)
			}
			extents[m.file] = max(extents[m.file], float64(m.offset+monitor.PageSize))
		}
	}
	bases, top := make(map[monitor.FileID]float64), 0.0
	for _, file := range order {
		bases[file], top = top, top+extents[file]
	}
	return bases
}

func (c *Chart) panel(bases map[monitor.FileID]float64) *plot.Plot {
	var points [markKinds]plotter.XYs
	for _, m := range c.marks {
		points[m.kind] = append(points[m.kind], plotter.XY{X: m.at.Seconds(), Y: (bases[m.file] + float64(m.offset)) / (1 << 20)})
	}
	radius := vg.Length(0.7)
	if len(c.marks) < 2000 {
		radius = 2
	}
	p := plot.New()
	p.X.Label.Text, p.Y.Label.Text = "Time (s)", "Offset (MiB), files end to end"
	for kind, style := range markStyles {
		p.Add(&plotter.Scatter{XYs: points[kind], GlyphStyle: draw.GlyphStyle{Color: style.colour, Radius: radius, Shape: draw.BoxGlyph{}}})
	}
	return p
}
