package wire

import (
	"crypto/hmac"
	"crypto/sha256"
	"crypto/sha512"
	"crypto/subtle"
	"crypto/x509"
	"encoding/base64"
	"encoding/binary"
	"strings"

	"github.com/hybridproxy/hybridproxy/internal/pgerr"
)

const (
	scramPlain = "SCRAM-SHA-256"
	scramPlus  = "SCRAM-SHA-256-PLUS"

	// The headers by which a client says that it binds, that it cannot, and that it would if the server could.
	binding    = "p=tls-server-end-point,,"
	notBinding = "n,,"
	wouldBind  = "y,,"
)

// A scramBridge carries a SCRAM exchange (RFC 5802) between two connections. A proof is bound to the connection that it
// was made for, so the bridge checks the client's binding, and signs the proof again for the backend's.
//
// A proof is the client's key, masked with a signature of the exchange. The role's verifier gives the masks but not the
// key, so the bridge can turn a right proof into a right one, and cannot make one.
type scramBridge struct {
	// Each binding is the hash of the certificate that the connection's server has shown, or nil.
	clientBinding, backendBinding []byte

	clientHeader, firstBare, serverFirst string
	serverKey                            []byte
	// Each transcript is what that connection's proof signs.
	clientTranscript, backendTranscript string
}

var (
	errMalformedSCRAM = pgerr.New(pgerr.ProtocolViolation, "malformed SCRAM message")
	errChannelBinding = pgerr.New(pgerr.InvalidAuthorization, "SCRAM channel binding check failed").
				WithDetail("Something between the client and hybridproxy has ended TLS, or changed the offer of channel binding.")
)

func (b *scramBridge) backendHeader() (mechanism, header string) {
	if b.backendBinding == nil {
		return scramPlain, notBinding
	}
	return scramPlus, binding
}

// clientFirst takes and returns the body of a SASLInitialResponse.
func (b *scramBridge) clientFirst(body []byte) ([]byte, error) {
	mechanism, rest := cutString(body)
	fields := strings.SplitAfterN(string(rest[min(4, len(rest)):]), ",", 3)
	if len(fields) < 3 {
		return nil, errMalformedSCRAM
	}
	b.clientHeader, b.firstBare = fields[0]+fields[1], fields[2]
	switch chosen, offered := string(mechanism), b.clientBinding != nil; {
	case chosen == scramPlain && b.clientHeader == wouldBind && offered:
		return nil, errChannelBinding
	case chosen == scramPlain && (b.clientHeader == notBinding || b.clientHeader == wouldBind):
		b.clientBinding = nil
	case chosen != scramPlus || b.clientHeader != binding || !offered:
		return nil, errMalformedSCRAM
	}
	chosen, header := b.backendHeader()
	first := binary.BigEndian.AppendUint32([]byte(chosen+"\x00"), uint32(len(header)+len(b.firstBare)))
	return append(first, header+b.firstBare...), nil
}

// clientFinal signs the proof again. For a role with no verifier the result is noise, which Postgres refuses as it
// would any wrong password.
func (b *scramBridge) clientFinal(final, verifier string) ([]byte, error) {
	signed, encodedProof, _ := strings.Cut(final, ",p=")
	bound, nonce, _ := strings.Cut(signed, ",")
	proof, err := base64.StdEncoding.DecodeString(encodedProof)
	if err != nil || len(proof) != sha256.Size {
		return nil, errMalformedSCRAM
	}
	if bound != attribute("c", append([]byte(b.clientHeader), b.clientBinding...)) {
		return nil, errChannelBinding
	}
	_, header := b.backendHeader()
	resigned := attribute("c", append([]byte(header), b.backendBinding...)) + "," + nonce
	opening := b.firstBare + "," + b.serverFirst + ","
	b.clientTranscript, b.backendTranscript = opening+signed, opening+resigned

	var storedKey []byte
	storedKey, b.serverKey = verifierKeys(verifier)
	subtle.XORBytes(proof, proof, sign(storedKey, b.clientTranscript))
	subtle.XORBytes(proof, proof, sign(storedKey, b.backendTranscript))
	return []byte(resigned + "," + attribute("p", proof)), nil
}

// serverFinal checks Postgres's proof that it knows the verifier, and returns the one that the client expects.
func (b *scramBridge) serverFinal(final []byte) ([]byte, error) {
	if !hmac.Equal(final, []byte(attribute("v", sign(b.serverKey, b.backendTranscript)))) {
		return nil, pgerr.New(pgerr.InvalidAuthorization, "Postgres has sent a wrong SCRAM signature")
	}
	return []byte(attribute("v", sign(b.serverKey, b.clientTranscript))), nil
}

// verifierKeys reads SCRAM-SHA-256$iterations:salt$StoredKey:ServerKey. Anything else gives keys that fit no password.
func verifierKeys(verifier string) (storedKey, serverKey []byte) {
	stored, server, _ := strings.Cut(verifier[strings.LastIndex(verifier, "$")+1:], ":")
	storedKey, _ = base64.StdEncoding.DecodeString(stored)
	serverKey, _ = base64.StdEncoding.DecodeString(server)
	return storedKey, serverKey
}

func attribute(name string, value []byte) string {
	return name + "=" + base64.StdEncoding.EncodeToString(value)
}

func sign(key []byte, transcript string) []byte {
	mac := hmac.New(sha256.New, key)
	mac.Write([]byte(transcript))
	return mac.Sum(nil)
}

// endPoint returns the tls-server-end-point binding (RFC 5929), or nil for a certificate that clients do not agree on.
func endPoint(certificate *x509.Certificate) []byte {
	switch certificate.SignatureAlgorithm {
	case x509.SHA256WithRSA, x509.ECDSAWithSHA256:
		return new(sha256.Sum256(certificate.Raw))[:]
	case x509.SHA384WithRSA, x509.ECDSAWithSHA384:
		return new(sha512.Sum384(certificate.Raw))[:]
	case x509.SHA512WithRSA, x509.ECDSAWithSHA512:
		return new(sha512.Sum512(certificate.Raw))[:]
	}
	return nil
}
