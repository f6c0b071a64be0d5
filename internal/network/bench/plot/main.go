// Plot draws the output of BenchmarkGrowth, which it reads on stdin, as SVG.
package main

import (
	"fmt"
	"io"
	"math"
	"os"
	"regexp"
	"strconv"
)

// A panel plots signatures a second against one number in the benchmarks' names.
type panel struct {
	title  string
	series []series
}

type series struct {
	label string
	name  string // a pattern, whose group is the number
}

var panels = []panel{
	{"Signers", []series{{"", `signers=(\d+)/\S+`}}},
	{"Nodes in the network", []series{{"", `nodes=(\d+)/\S+`}}},
	{"Keys in use", []series{{"", `keys=(\d+)/\S+`}}},
	{"Clients", []series{
		{"SQLite", `sqlite/clients=(\d+)\S*`}, {"PostgreSQL", `postgres/clients=(\d+)\S*`}, {"50 ms links", `delay/clients=(\d+)\S*`},
	}},
}

var colours = []string{"#0b62a4", "#b8500f", "#55606a"}

// The layout, in pixels, and the top of the vertical axis.
const (
	left, top, width, height, gap = 50, 40, 170, 180, 45
	highest, step                 = 1000, 250
)

type point struct{ x, y float64 }

func (s series) points(output []byte) (points []point) {
	line := regexp.MustCompile(`(?m)^BenchmarkGrowth/` + s.name + `\s.*\s([\d.]+) signatures/s`)
	for _, match := range line.FindAllSubmatch(output, -1) {
		x, _ := strconv.ParseFloat(string(match[1]), 64) // the pattern admits only numbers
		y, _ := strconv.ParseFloat(string(match[2]), 64)
		points = append(points, point{x, y})
	}
	return points
}

func up(value float64) float64 { return top + height*(1-min(value, highest)/highest) }

func text(x, y float64, anchor, colour string, content any) {
	fmt.Printf(`<text x="%.0f" y="%.0f" text-anchor="%s" fill="%s">%v</text>`+"\n", x, y, anchor, colour, content)
}

// draw takes the horizontal axis, which is logarithmic, from the first series.
func (p panel) draw(origin float64, output []byte) error {
	ticks := p.series[0].points(output)
	if len(ticks) < 2 {
		return fmt.Errorf("the input has no results for %q", p.title)
	}
	across := func(x float64) float64 {
		return origin + width*math.Log(x/ticks[0].x)/math.Log(ticks[len(ticks)-1].x/ticks[0].x)
	}
	for y := 0.0; y <= highest; y += step {
		fmt.Printf(`<path d="M%.0f %.0fh%d" stroke="#ddd"/>`+"\n", origin, up(y), width)
	}
	for _, tick := range ticks {
		text(across(tick.x), top+height+16, "middle", "#333", tick.x)
	}
	text(origin+width/2, top+height+36, "middle", "#000", p.title)
	for i, s := range p.series {
		line := ""
		for _, at := range s.points(output) {
			line += fmt.Sprintf("%.0f,%.0f ", across(at.x), up(at.y))
			fmt.Printf(`<circle cx="%.0f" cy="%.0f" r="3" fill="%s"/>`+"\n", across(at.x), up(at.y), colours[i])
		}
		fmt.Printf(`<polyline points="%s" fill="none" stroke="%s" stroke-width="2"/>`+"\n", line, colours[i])
		if s.label != "" {
			text(origin, top+14*float64(i+1)-2, "start", colours[i], s.label)
		}
	}
	return nil
}

func plot(output []byte) error {
	fmt.Printf(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="12">`+"\n",
		left+len(panels)*(width+gap), top+height+50)
	fmt.Println(`<rect width="100%" height="100%" fill="#fff"/>`)
	text(10, 20, "start", "#000", "Ed25519 signatures a second, on two cores")
	for y := 0.0; y <= highest; y += step {
		text(left-10, up(y)+4, "end", "#333", y)
	}
	for i, p := range panels {
		if err := p.draw(float64(left+i*(width+gap)), output); err != nil {
			return err
		}
	}
	fmt.Println("</svg>")
	return nil
}

func main() {
	output, err := io.ReadAll(os.Stdin)
	if err == nil {
		err = plot(output)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "plot:", err)
		os.Exit(1)
	}
}
