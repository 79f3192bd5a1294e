package integration

import (
	"image/color"
	"slices"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// The colours stay apart for readers who are colour-blind.
var chartMarks = map[string]draw.GlyphStyle{
	"readahead":      {Color: color.RGBA{0xe6, 0x9f, 0x00, 0xff}, Shape: draw.SquareGlyph{}, Radius: 4},
	"rclone":         {Color: color.RGBA{0x80, 0x80, 0x80, 0xff}, Shape: draw.TriangleGlyph{}, Radius: 4},
	"rclone-streams": {Color: color.RGBA{0x00, 0x9e, 0x73, 0xff}, Shape: draw.CrossGlyph{}, Radius: 4},
	"prefetchfs":     {Color: color.RGBA{0x00, 0x72, 0xb2, 0xff}, Shape: draw.CircleGlyph{}, Radius: 4},
}

// drawChart plots each subject's speedup over reading the store directly.
func drawChart(path string, contests []contest) error {
	slices.Reverse(contests)
	chart := plot.New()
	chart.X.Label.Text, chart.X.Scale = "Speed, as a multiple of reading the store directly", plot.LogScale{}
	var ticks plot.ConstantTicks
	for _, x := range []float64{0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100, 200} {
		ticks = append(ticks, plot.Tick{Value: x, Label: strconv.FormatFloat(x, 'f', -1, 64) + "×"})
	}
	chart.X.Tick.Marker = ticks
	grid := plotter.NewGrid()
	grid.Horizontal.Color, grid.Vertical.Color = color.Gray{0xe0}, color.Gray{0xe0}
	chart.Add(grid)
	for _, s := range subjects[1:] {
		marks, err := plotter.NewScatter(speedups(contests, s.name))
		if err != nil {
			return err
		}
		marks.GlyphStyle = chartMarks[s.name]
		chart.Add(marks)
		chart.Legend.Add(s.name, marks)
	}
	var names []string
	for _, c := range contests {
		names = append(names, c.workload)
	}
	chart.NominalY(names...)
	chart.Legend.Top = true
	return chart.Save(8*vg.Inch, vg.Length(len(names)+3)*vg.Inch/4, path)
}

func speedups(contests []contest, subject string) (points plotter.XYs) {
	for row, c := range contests {
		if direct, own := c.median("direct").seconds, c.median(subject).seconds; direct > 0 && own > 0 {
			points = append(points, plotter.XY{X: direct / own, Y: float64(row)})
		}
	}
	return points
}
