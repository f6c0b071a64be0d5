package review

import (
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// blank reports whether an editor or a web page may leave c around pasted text.
func blank(c rune) bool { return unicode.IsSpace(c) || c == '\uFEFF' || c == '\u200B' }

// Decode reads bytes as people paste them: in hex or base64, with stray spaces
// and line ends. Text that could be either is taken as hex.
func Decode(text string) ([]byte, error) {
	digits := strings.Trim(strings.Join(strings.FieldsFunc(text, blank), ""), `"'`)
	hexDigits := strings.TrimPrefix(strings.ToLower(digits), "0x")
	b, err := hex.DecodeString(hexDigits)
	switch {
	case hexDigits == "":
		return nil, errors.New("the transaction is empty")
	case errors.Is(err, hex.ErrLength):
		// As base64 it would decode, to nonsense.
		return nil, errors.New("the transaction has an odd number of hex digits: part of it is missing")
	case err != nil && !strings.HasPrefix(digits, "0x"):
		b, err = base64.RawStdEncoding.DecodeString(strings.NewReplacer("-", "+", "_", "/").Replace(strings.TrimRight(digits, "=")))
	}
	if err != nil || len(b) == 0 {
		return nil, errors.New("the transaction is neither hex nor base64" + strayCharacter(text))
	}
	return b, nil
}

// strayCharacter names the first character that is in neither alphabet, if any.
func strayCharacter(text string) string {
	for at, c := range text {
		if digit := c < utf8.RuneSelf && (unicode.IsLetter(c) || unicode.IsDigit(c)); !digit && !blank(c) && !strings.ContainsRune(`+/-_="'`, c) {
			return fmt.Sprintf(": line %d has %q", 1+strings.Count(text[:at], "\n"), c)
		}
	}
	return ""
}

// DecodeJSON reads JSON as people paste it. Its errors say where the fault is.
func DecodeJSON(text string, v any, options ...json.Options) error {
	value := strings.TrimFunc(text, blank)
	if value == "" {
		return errors.New("the text is empty")
	}
	err := json.Unmarshal([]byte(value), v, options...)
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		at := strings.Index(text, value) + min(int(syntax.ByteOffset), len(value))
		return fmt.Errorf("line %d is not valid JSON: %w", 1+strings.Count(text[:at], "\n"), syntax.Err)
	}
	semantic, ok := errors.AsType[*json.SemanticError](err)
	switch {
	case !ok:
		return err
	case semantic.JSONPointer == "":
		return errors.New("the JSON is not an object")
	case errors.Is(err, json.ErrUnknownName):
		return fmt.Errorf("the member %.80q is unknown", semantic.JSONPointer[1:])
	default:
		return fmt.Errorf("the member %.80q has the wrong type or form", semantic.JSONPointer[1:])
	}
}
