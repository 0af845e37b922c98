import pytest

from scopefl.errors import InputError
from scopefl.flower.hosting import Address


@pytest.mark.parametrize("text", ["127.0.0.1:1", "localhost:9092", "[::1]:65535"])
def test_loopback_needs_no_tls(text):
    address = Address.parse(text, "--listen")
    assert str(address) == text
    assert address.served_with(None, None) is None


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "localhost.invalid"])
def test_all_else_does(host):
    with pytest.raises(InputError, match="only loopback can go without TLS"):
        Address(host, 9092).served_with(None, None)


@pytest.mark.parametrize("text", ["", "localhost", ":1", "a:0", "a:65536", "a:1/b", "me@a:1"])
def test_an_address_is_a_host_and_a_port(text):
    with pytest.raises(InputError, match="takes HOST:PORT"):
        Address.parse(text, "--listen")
