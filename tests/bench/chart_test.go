//go:build bench

package bench

import (
	"bytes"
	"fmt"
	"html"
	"strings"
)

// A panel is one bar chart, with its own scale that starts at zero.
type panel struct {
	Title, Unit string
	Bars        []bar
}

type bar struct {
	Name  string
	Value float64
}

// drawChart lays panels out in two columns, as an SVG.
func drawChart(panels []panel) []byte {
	const margin, column, heading, line, labelWidth, longestBar = 20, 430, 50, 24, 120, 230
	var body bytes.Buffer
	bottom := margin
	for i, top := 0, margin; i < len(panels); i++ {
		if i%2 == 0 {
			top = bottom
		}
		p, left := panels[i], margin+i%2*column
		fmt.Fprintf(&body, `<text x="%d" y="%d" font-size="15" font-weight="600">%s</text>`+"\n", left, top+15, html.EscapeString(p.Title))
		fmt.Fprintf(&body, `<text x="%d" y="%d" fill="#59636e">%s</text>`+"\n", left, top+34, html.EscapeString(p.Unit))
		var most float64
		for _, b := range p.Bars {
			most = max(most, b.Value)
		}
		for j, b := range p.Bars {
			y, width, fill := top+heading+j*line, b.Value/most*longestBar, "#afb8c1"
			if strings.HasPrefix(b.Name, "regen") {
				fill = "#0969da"
			}
			fmt.Fprintf(&body, `<text x="%d" y="%d">%s</text>`, left, y+13, html.EscapeString(b.Name))
			fmt.Fprintf(&body, `<rect x="%d" y="%d" width="%.1f" height="17" fill="%s"/>`, left+labelWidth, y, width, fill)
			fmt.Fprintf(&body, `<text x="%.1f" y="%d">%s</text>`+"\n", float64(left+labelWidth+6)+width, y+13, number(b.Value))
		}
		bottom = max(bottom, top+heading+len(p.Bars)*line+margin)
	}
	return fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" width="%[1]d" height="%[2]d" viewBox="0 0 %[1]d %[2]d" font-family="sans-serif" font-size="13" fill="#1f2328">
<title>regen beside its peers</title>
<rect width="100%%" height="100%%" fill="#fff"/>
%[3]s</svg>
`, margin+2*column, bottom, &body)
}
