#include <curl/curl.h>
#include <fmt/core.h>

#include <charconv>
#include <memory>

#include "data/support/text.hpp"
#include "defense/shared_tracks.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {

RedisAddress RedisAddress::parse(std::string_view url) {
  const std::string scheme = url.starts_with("rediss:") ? "rediss://" : "redis://";
  const auto require = [](bool holds) {
    if (!holds) {
      throw InputError(
          "a Redis address has the form redis[s]://[[USER]:PASSWORD@]HOST[:PORT][/DATABASE], with "
          "special characters of the password as %XX");
    }
  };
  const std::unique_ptr<CURLU, decltype(&curl_url_cleanup)> parsed(curl_url(), curl_url_cleanup);
  require(url.starts_with(scheme) && !url.starts_with(scheme + "/") && printable(url) == url &&
          url.find_first_of("?#") == std::string_view::npos &&
          curl_url_set(parsed.get(), CURLUPART_URL, std::string(url).c_str(),
                       CURLU_NON_SUPPORT_SCHEME) == CURLUE_OK);
  const auto part = [&](CURLUPart which, unsigned flags = 0) {
    char* text = nullptr;
    require(curl_url_get(parsed.get(), which, &text, flags) != CURLUE_URLDECODE);
    const std::unique_ptr<char, decltype(&curl_free)> owned(text, curl_free);
    return std::string(text != nullptr ? text : "");
  };
  const auto read_number = [&](const std::string& text, int least, int& value) {
    const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
    require(text.empty() ||
            (error == std::errc() && end == text.data() + text.size() && value >= least));
  };
  RedisAddress address{.host = part(CURLUPART_HOST),
                       .user = part(CURLUPART_USER, CURLU_URLDECODE),
                       .password = part(CURLUPART_PASSWORD, CURLU_URLDECODE),
                       .tls = scheme == "rediss://"};
  require(!address.host.empty());
  if (address.host.starts_with('[')) {
    address.host = address.host.substr(1, address.host.size() - 2);
  }
  read_number(part(CURLUPART_PORT), 1, address.port);
  read_number(part(CURLUPART_PATH).erase(0, 1), 0, address.database);
  return address;
}

std::string RedisAddress::text() const {
  const bool bracketed = host.find(':') != std::string::npos;
  return fmt::format("{}://{}:{}/{}", tls ? "rediss" : "redis", bracketed ? "[" + host + "]" : host,
                     port, database);
}

}  // namespace r2b2
