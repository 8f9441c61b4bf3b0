package wire

import (
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/korean"
	"golang.org/x/text/encoding/simplifiedchinese"
	"golang.org/x/text/encoding/traditionalchinese"

	"github.com/hybridproxy/hybridproxy/internal/pgerr"
)

// encodings holds client encodings by Postgres's names for them.
var encodings = map[string]encoding.Encoding{
	"LATIN1": charmap.ISO8859_1, "LATIN2": charmap.ISO8859_2, "LATIN3": charmap.ISO8859_3, "LATIN4": charmap.ISO8859_4,
	"LATIN5": charmap.ISO8859_9, "LATIN6": charmap.ISO8859_10, "LATIN7": charmap.ISO8859_13, "LATIN8": charmap.ISO8859_14,
	"LATIN9": charmap.ISO8859_15, "LATIN10": charmap.ISO8859_16,
	"ISO_8859_5": charmap.ISO8859_5, "ISO_8859_6": charmap.ISO8859_6, "ISO_8859_7": charmap.ISO8859_7, "ISO_8859_8": charmap.ISO8859_8,
	"KOI8R": charmap.KOI8R, "KOI8U": charmap.KOI8U, "WIN866": charmap.CodePage866, "WIN874": charmap.Windows874,
	"WIN1250": charmap.Windows1250, "WIN1251": charmap.Windows1251, "WIN1252": charmap.Windows1252,
	"WIN1253": charmap.Windows1253, "WIN1254": charmap.Windows1254, "WIN1255": charmap.Windows1255,
	"WIN1256": charmap.Windows1256, "WIN1257": charmap.Windows1257, "WIN1258": charmap.Windows1258,
	"SJIS": japanese.ShiftJIS, "EUC_JP": japanese.EUCJP, "EUC_KR": korean.EUCKR, "UHC": korean.EUCKR,
	"EUC_CN": simplifiedchinese.GBK, "GBK": simplifiedchinese.GBK, "GB18030": simplifiedchinese.GB18030,
	"BIG5": traditionalchinese.Big5,
}

// A codec is the name of the encoding that a client's text is in.
type codec string

func (s *Session) codec() codec {
	name := s.Parameter("client_encoding")
	if name == "SQL_ASCII" { // Postgres then converts nothing.
		name = s.Parameter("server_encoding")
	}
	return codec(name)
}

// decode returns false unless the text comes back from UTF-8 byte for byte. Its ASCII words are right even then.
func (c codec) decode(text []byte) (string, bool) {
	if c == "UTF8" || c == "SQL_ASCII" {
		return string(text), utf8.Valid(text)
	}
	if isASCII(text) || encodings[string(c)] == nil {
		return string(text), isASCII(text)
	}
	decoded, err := encodings[string(c)].NewDecoder().Bytes(text)
	return string(decoded), err == nil && c.encode(string(decoded)) == string(text)
}

// encode replaces a character that the encoding lacks. Only a name from the catalog can hold one, and it then means nothing.
func (c codec) encode(text string) string {
	if encodings[string(c)] == nil {
		return text
	}
	encoded, _ := encoding.ReplaceUnsupported(encodings[string(c)].NewEncoder()).String(text)
	return encoded
}

func (c codec) encodeError(err *pgerr.Error) *pgerr.Error {
	return &pgerr.Error{Code: err.Code, Message: c.encode(err.Message), Detail: c.encode(err.Detail), Hint: c.encode(err.Hint)}
}

func isASCII(text []byte) bool {
	for _, b := range text {
		if b >= utf8.RuneSelf {
			return false
		}
	}
	return true
}
