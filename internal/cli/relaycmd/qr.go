package relaycmd

import (
	"bytes"
	"errors"
	"fmt"
	"image"
	"image/draw"
	_ "image/jpeg" // registers the format
	_ "image/png"  // registers the format
	"io"
	"os"
	"strings"

	qr "github.com/piglig/go-qr"
	"golang.org/x/term"

	"github.com/manyhands-mpc/manyhands/internal/cli/kit"
	"github.com/manyhands-mpc/manyhands/internal/platform/files"
)

const (
	quietZone      = 4 // modules, as ISO/IEC 18004 asks
	maxPictureSize = 32 << 20
	maxPixels      = 32 << 20
)

// showQR draws text on w, if that is a terminal, and in a new file if path is set.
func showQR(w io.Writer, text, path string) error {
	code, err := qr.EncodeText(text, qr.Low)
	if err != nil {
		return err
	}
	if path != "" {
		png, err := code.ToPNGBytes(qr.NewQrCodeImgConfig(8, quietZone))
		if err != nil {
			return err
		}
		if err := files.Create(path, png); err != nil {
			return err
		}
	}
	if f, ok := w.(*os.File); ok && term.IsTerminal(int(f.Fd())) {
		_, err = io.WriteString(w, drawQR(code))
	}
	return err
}

// drawQR puts two modules in a character, black on white whatever the terminal's theme.
func drawQR(code *qr.QrCode) string {
	var b strings.Builder
	for y := -quietZone; y < code.Size()+quietZone; y += 2 {
		b.WriteString("\x1b[30;107m")
		for x := -quietZone; x < code.Size()+quietZone; x++ {
			switch top, bottom := code.Module(x, y), code.Module(x, y+1); {
			case top && bottom:
				b.WriteRune('█')
			case top:
				b.WriteRune('▀')
			case bottom:
				b.WriteRune('▄')
			default:
				b.WriteRune(' ')
			}
		}
		b.WriteString("\x1b[0m\n")
	}
	return b.String()
}

func scanQR(path string) (string, error) {
	data, err := files.Read(path, maxPictureSize)
	if err != nil {
		return "", err
	}
	size, _, err := image.DecodeConfig(bytes.NewReader(data))
	if err != nil {
		return "", fmt.Errorf("%s is not a PNG or JPEG picture", path)
	}
	if int64(size.Width)*int64(size.Height) > maxPixels {
		return "", fmt.Errorf("%s has more than %d megapixels", path, maxPixels>>20)
	}
	picture, _, err := image.Decode(bytes.NewReader(data))
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	text, err := decodeQR(picture)
	if err != nil {
		return "", kit.Hint(errors.New("no QR code can be read in "+path), "crop a screenshot to the code, or paste the code's text")
	}
	return text, nil
}

// decodeQR also reads a code on a transparent ground, and one that a dark theme
// has inverted.
func decodeQR(picture image.Image) (string, error) {
	area := picture.Bounds()
	gray := image.NewGray(area)
	draw.Draw(gray, area, image.White, image.Point{}, draw.Src)
	draw.Draw(gray, area, picture, area.Min, draw.Over)
	if text, err := qr.Decode(gray); err == nil {
		return text, nil
	}
	for i, shade := range gray.Pix {
		gray.Pix[i] = ^shade
	}
	return qr.Decode(gray)
}
