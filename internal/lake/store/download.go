package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
)

// noEnd, as the end of a range, is that of the object.
const noEnd = -1

// A download is the body of a GET. The SDK's retries end when the body begins, so if that is cut short the download
// asks for the rest. An object never changes, so the pieces fit.
type download struct {
	// request returns the body from an offset on, and its length or else -1.
	request func(offset int64) (io.ReadCloser, int64, error)
	// maxFailures is how many replies in a row may be cut short with nothing gained between.
	maxFailures, failures int

	body         io.ReadCloser
	offset, left int64
}

// download reads the bytes of an object from offset up to end.
func (s *S3) download(ctx context.Context, location string, offset, end int64) (io.ReadCloser, error) {
	d := &download{offset: offset, maxFailures: s.client.Options().Retryer.MaxAttempts()}
	d.request = func(offset int64) (io.ReadCloser, int64, error) { return s.get(ctx, location, offset, end) }
	var err error
	if d.body, d.left, err = d.request(offset); err != nil {
		return nil, err
	}
	return d, nil
}

func (d *download) Read(buffer []byte) (int, error) {
	for {
		n, err := d.body.Read(buffer)
		d.offset += int64(n)
		d.left -= int64(n)
		if n > 0 {
			d.failures = 0
		}
		// An error after the last byte is the SDK's verdict on the checksum.
		if err == nil || errors.Is(err, io.EOF) || d.left == 0 {
			return n, err
		}
		d.failures++
		if d.failures >= d.maxFailures {
			return n, err
		}
		body, left, err := d.request(d.offset)
		if err != nil {
			return n, err
		}
		_ = d.body.Close() // It has failed already.
		d.body, d.left = body, left
		if n > 0 {
			return n, nil
		}
	}
}

func (d *download) Close() error { return d.body.Close() }

func (s *S3) get(ctx context.Context, location string, offset, end int64) (body io.ReadCloser, length int64, err error) {
	bucket, key := split(location)
	input := &s3.GetObjectInput{Bucket: bucket, Key: key}
	if end != noEnd {
		input.Range = aws.String(fmt.Sprintf("bytes=%d-%d", offset, end-1))
	} else if offset > 0 {
		input.Range = aws.String(fmt.Sprintf("bytes=%d-", offset))
	}
	object, err := s.client.GetObject(ctx, input)
	if _, missing := errors.AsType[*types.NoSuchKey](err); missing {
		err = fs.ErrNotExist
	}
	if err != nil {
		return nil, 0, fmt.Errorf("get %s: %w", location, err)
	}
	if offset > 0 && !strings.HasPrefix(aws.ToString(object.ContentRange), fmt.Sprintf("bytes %d-", offset)) {
		_ = object.Body.Close()
		return nil, 0, fmt.Errorf("get %s: the server did not send the range that was asked for", location)
	}
	if object.ContentLength == nil {
		return object.Body, -1, nil
	}
	return object.Body, *object.ContentLength, nil
}
