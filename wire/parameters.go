package wire

import (
	"slices"
	"strconv"
	"strings"
)

// A change is a setting that Postgres has reported, and the value that the client still knows.
type change struct{ name, known string }

// Parameter returns a setting that Postgres reports, as last reported.
func (s *Session) Parameter(name string) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.parameters[name]
}

func (s *Session) serverMajor() (major int) {
	version := s.Parameter("server_version")
	major, _ = strconv.Atoi(version[:len(version)-len(strings.TrimLeft(version, "0123456789"))]) // Postgres always reports one.
	return major
}

// noteParameter takes the body of a ParameterStatus.
func (s *Session) noteParameter(body []byte) change {
	name, rest := cutString(body)
	value, _ := cutString(rest)
	s.mu.Lock()
	defer s.mu.Unlock()
	noted := change{string(name), s.parameters[string(name)]}
	s.parameters[noted.name] = string(value)
	return noted
}

// deferParameter keeps a ParameterStatus back. Postgres reports what a whole query string has changed, at its end,
// and a detour may have split the string.
func (s *Session) deferParameter(body []byte) {
	noted := s.noteParameter(body)
	if !slices.ContainsFunc(s.unreported, func(earlier change) bool { return earlier.name == noted.name }) {
		s.unreported = append(s.unreported, noted)
	}
}

func (s *Session) reportParameters() {
	for _, c := range s.unreported {
		if value := s.Parameter(c.name); value != c.known {
			s.client.write(message{'S', []byte(c.name + "\x00" + value + "\x00")})
		}
	}
	s.unreported = nil
}
