#include "models/protocol/protocol.hpp"

#include <fmt/format.h>
#include <openssl/evp.h>

#include <array>
#include <bit>
#include <charconv>
#include <cmath>
#include <limits>

#include "data/support/text.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace {

constexpr const char* kOnlyNumbers = "data may hold only numbers, or for BYTES only text";

/// The elements of one "data" array, flat or nested. Its datatype may follow it in the text.
struct DataArray {
  std::vector<double> numbers;
  Tensor texts;
  bool has_booleans = false;
};

/// An iterator over a string_view that other code may also consume from the front. With a null
/// `rest`, it is the end iterator.
struct SharedCursor {
  // NOLINTBEGIN(readability-identifier-naming): the standard's names.
  using iterator_category = std::input_iterator_tag;
  using value_type = char;
  using difference_type = std::ptrdiff_t;
  using pointer = const char*;
  using reference = const char&;
  // NOLINTEND(readability-identifier-naming)

  std::string_view* rest = nullptr;

  reference operator*() const { return rest->front(); }
  SharedCursor& operator++() {
    rest->remove_prefix(1);
    return *this;
  }
  [[nodiscard]] bool at_end() const { return rest == nullptr || rest->empty(); }
  bool operator==(const SharedCursor& other) const { return at_end() == other.at_end(); }
};

/// A fast path that consumes the numbers at the start of an array's text, each with its comma, as
/// long as another follows. nlohmann::json takes six times as long, which for an image is as long
/// as a ResNet's forward pass.
void take_leading_numbers(std::string_view& text, std::vector<double>& numbers) {
  const char* end = text.data() + text.size();
  const auto is_digit = [&](const char* at) { return at < end && *at >= '0' && *at <= '9'; };
  const auto starts_number = [&](const char* at) {
    return is_digit(at) || (at < end && *at == '-' && is_digit(at + 1));
  };
  const auto past_blanks = [&](const char* at) {
    return std::find_if(at, end, [](char c) { return c != ' ' && c != '\n'; });
  };
  for (const char* start = past_blanks(text.data()); starts_number(start);) {
    double value = 0;
    const auto [comma, error] = std::from_chars(start, end, value);
    if (error != std::errc() || comma == end || *comma != ',') {
      return;
    }
    start = past_blanks(comma + 1);
    if (starts_number(start)) {
      numbers.push_back(value);
      text = {start, end};
    }
  }
}

/// Builds a document in which each "data" array is only an index into `arrays`. As a tree, its
/// elements would take many times the body's size.
class BodyReader : public nlohmann::json_sax<Json> {
 public:
  Json document;
  std::vector<DataArray> arrays;

  void read(std::string_view text) {
    size_ = text.size();
    rest_ = text;
    Json::sax_parse(SharedCursor{&rest_}, SharedCursor{}, this);
  }

  bool null() override { return scalar(nullptr); }
  bool boolean(bool value) override {
    if (data_depth_ == 0) {
      return scalar(value);
    }
    arrays.back().has_booleans = true;
    return number(value ? 1 : 0);
  }
  bool number_integer(std::int64_t value) override { return number(value); }
  bool number_unsigned(std::uint64_t value) override { return number(value); }
  bool number_float(double value, const std::string& /*text*/) override { return number(value); }
  bool string(std::string& value) override {
    if (data_depth_ == 0) {
      return scalar(std::move(value));
    }
    arrays.back().texts.append_text(value);
    return true;
  }
  bool binary(Json::binary_t& /*value*/) override { return false; }
  bool key(std::string& name) override {
    key_ = std::move(name);
    return true;
  }
  bool start_object(std::size_t /*size*/) override { return open(Json::object()); }
  bool end_object() override { return close(); }
  bool end_array() override { return close(); }

  bool start_array(std::size_t /*size*/) override {
    if (data_depth_ == 0 && (open_.size() != 3 || !open_.back()->is_object() || key_ != "data")) {
      return open(Json::array());
    }
    if (data_depth_ == 0) {
      place(Json::binary({}, arrays.size()));  // JSON text can't produce a binary value.
      arrays.emplace_back();
    }
    ++data_depth_;
    take_leading_numbers(rest_, arrays.back().numbers);
    return check_depth();
  }

  bool parse_error(std::size_t /*position*/, const std::string& /*token*/,
                   const Json::exception& /*error*/) override {
    throw InputError(fmt::format(
        "the body is not valid JSON, at byte {}. Note that JSON has no NaN or infinity.",
        size_ - rest_.size()));
  }

 private:
  template <class Number>
  bool number(Number value) {
    if (data_depth_ == 0) {
      return scalar(value);
    }
    arrays.back().numbers.push_back(static_cast<double>(value));
    return true;
  }

  bool scalar(Json value) { return place(std::move(value)) != nullptr; }

  bool open(Json container) {
    open_.push_back(place(std::move(container)));
    return check_depth();
  }

  bool close() {
    if (data_depth_ > 0) {
      --data_depth_;
    } else {
      open_.pop_back();
    }
    return true;
  }

  [[nodiscard]] bool check_depth() const {
    if (open_.size() + data_depth_ > kMaxJsonDepth) {
      throw InputError(
          fmt::format("the JSON is nested deeper than the limit of {}", kMaxJsonDepth));
    }
    return true;
  }

  Json* place(Json value) {
    constexpr int kMostValues = 2000;
    if (data_depth_ > 0) {
      throw InputError(kOnlyNumbers);
    }
    if (++values_ > kMostValues) {
      throw InputError(
          fmt::format("the JSON has more than {} values outside of data", kMostValues));
    }
    Json& slot = open_.empty()              ? document
                 : open_.back()->is_array() ? open_.back()->emplace_back()
                                            : (*open_.back())[key_];
    slot = std::move(value);
    return &slot;
  }

  std::size_t size_ = 0;
  std::string_view rest_;
  std::vector<Json*> open_;
  std::string key_;
  std::size_t data_depth_ = 0;
  int values_ = 0;
};

std::string_view take_binary(const Json& size, std::string_view& rest) {
  if (!size.is_number_unsigned() || size.get<std::uint64_t>() > rest.size()) {
    throw InputError(
        fmt::format("binary_data_size doesn't fit the {} bytes that follow the JSON. Is {} set?",
                    rest.size(), kJsonLengthHeader));
  }
  const std::string_view bytes = rest.substr(0, size.get<std::size_t>());
  rest.remove_prefix(bytes.size());
  return bytes;
}

void fill_from(DataArray data, Tensor& tensor) {
  const bool is_text = Datatype::named(tensor.datatype).kind == Datatype::Kind::kBytes;
  if (is_text ? !data.numbers.empty() : !data.texts.bytes.empty()) {
    throw InputError(kOnlyNumbers);
  }
  if (data.has_booleans && tensor.datatype != "BOOL") {
    throw InputError("true and false are only for the datatype BOOL");
  }
  if (is_text) {
    tensor.bytes = std::move(data.texts.bytes);
  } else {
    tensor.append<double>(data.numbers);
  }
}

Tensor tensor_of(const Json& entry, BodyReader& reader, std::string_view& rest) {
  if (!entry.is_object() || !entry.value("name", Json()).is_string() ||
      !entry.value("datatype", Json()).is_string() || !entry.value("shape", Json()).is_array()) {
    throw InputError("each tensor needs a name, a datatype and a shape");
  }
  Tensor tensor{entry["name"], entry["datatype"]};
  for (const Json& size : entry["shape"]) {
    if (!size.is_number_unsigned() || size.get<double>() > 1e15) {
      throw InputError("a shape holds only whole numbers, none of them negative or enormous");
    }
    tensor.shape.emplace_back(size);
  }
  const Json parameters = entry.value("parameters", Json());
  if (parameters.contains("binary_data_size")) {
    tensor.bytes = take_binary(parameters["binary_data_size"], rest);
  } else if (entry.value("data", Json()).is_binary()) {
    fill_from(std::move(reader.arrays.at(entry["data"].get_binary().subtype())), tensor);
  } else {
    throw InputError("each tensor needs an array 'data', or the parameter binary_data_size");
  }
  tensor.require_whole();
  return tensor;
}

/// A number in the fewest digits that give it back, and a comma.
template <class Number>
struct NumberText {
  NumberText() = default;
  NumberText(Number number, bool whole) : value(number) {
    constexpr Number kLargest = std::numeric_limits<Number>::max();
    char* end = std::copy_n("null", 4, text.begin());
    if (whole) {
      end = std::to_chars(text.begin(), text.end(), value, std::chars_format::fixed).ptr;
    } else if (!std::isnan(value)) {
      end = std::to_chars(text.begin(), text.end(), std::clamp(value, -kLargest, kLargest)).ptr;
    }
    *end = ',';
    size = end + 1 - text.begin();
  }

  Number value = std::numeric_limits<Number>::quiet_NaN();
  std::size_t size = 0;
  std::array<char, 32> text{};
};

template <class Number>
void write_numbers(const Tensor& tensor, bool whole, std::string& text) {
  const std::vector<Number> values = tensor.values<Number>();
  // An image has a few hundred distinct values, so most have been written before.
  std::vector<NumberText<Number>> known(
      std::bit_ceil(std::min<std::size_t>(values.size() / 8, 4096)));
  for (const Number value : values) {
    const std::uint64_t bits = std::bit_cast<std::uint64_t>(static_cast<double>(value));
    NumberText<Number>& slot =
        known[(bits >> 29U) * 0x9e3779b97f4a7c15U >> 40U & (known.size() - 1)];
    if (slot.value != value || std::signbit(slot.value) != std::signbit(value)) {
      slot = {value, whole};
    }
    text.append(slot.text.data(), slot.size);
  }
}

/// Writes a tensor's elements as a JSON array. nlohmann::json would build a tree of them first, and
/// write each float as a double.
void write_data(const Tensor& tensor, std::string& text) {
  const Datatype& type = Datatype::named(tensor.datatype);
  text += '[';
  if (type.kind == Datatype::Kind::kBytes) {
    for (const std::string_view each : tensor.texts()) {
      text += to_text(each) + ",";
    }
  } else if (type.kind == Datatype::Kind::kBool) {
    for (const char each : tensor.bytes) {
      text += each != 0 ? "true," : "false,";
    }
  } else if (type.is_real() && type.width <= sizeof(float)) {
    write_numbers<float>(tensor, false, text);
  } else {
    write_numbers<double>(tensor, !type.is_real(), text);
  }
  text.resize(text.size() - (text.back() == ',' ? 1 : 0));
  text += ']';
}

/// An object's text, ready for one more member.
std::string left_open(const Json& object) {
  std::string text = object.empty() ? "{" : to_text(object);
  text.back() = object.empty() ? '{' : ',';
  return text;
}

}  // namespace

Message read_message(std::string_view body, const std::string& json_length,
                     const std::string& list) {
  const double length = json_length.empty() ? static_cast<double>(body.size())
                                            : parse_number(json_length).value_or(-1);
  if (length < 0 || length > static_cast<double>(body.size()) || length != std::floor(length)) {
    throw InputError(fmt::format("{} must be a length within the body", kJsonLengthHeader));
  }
  std::string_view rest = body.substr(static_cast<std::size_t>(length));
  BodyReader reader;
  reader.read(body.substr(0, body.size() - rest.size()));
  if (!reader.document.contains(list) || !reader.document[list].is_array()) {
    throw InputError(fmt::format("the JSON needs an array '{}'", list));
  }
  Message message;
  for (const Json& entry : reader.document[list]) {
    message.tensors.push_back(tensor_of(entry, reader, rest));
  }
  if (!rest.empty()) {
    throw InputError(fmt::format("{} bytes after the JSON belong to no tensor", rest.size()));
  }
  reader.document.erase(list);
  message.fields = std::move(reader.document);
  return message;
}

EncodedMessage write_message(const Message& message, const std::string& list) {
  EncodedMessage encoded{left_open(message.fields) + to_text(list) + ":["};
  std::string& text = encoded.body;
  bool has_binary = false;
  for (const Tensor& tensor : message.tensors) {
    text += text.back() == '[' ? "" : ",";
    Json entry = {{"name", tensor.name}, {"datatype", tensor.datatype}, {"shape", tensor.shape}};
    if (tensor.binary) {
      entry["parameters"]["binary_data_size"] = tensor.bytes.size();
      text += to_text(entry);
      has_binary = true;
    } else {
      text += left_open(entry) + "\"data\":";
      write_data(tensor, text);
      text += '}';
    }
  }
  text += "]}";
  encoded.json_length = has_binary ? std::optional(text.size()) : std::nullopt;
  for (const Tensor& tensor : message.tensors) {
    text += tensor.binary ? std::string_view(tensor.bytes) : "";
  }
  return encoded;
}

std::string to_base64(std::string_view bytes) {
  std::string text((bytes.size() + 2) / 3 * 4 + 1, '\0');
  text.resize(EVP_EncodeBlock(reinterpret_cast<unsigned char*>(text.data()),
                              reinterpret_cast<const unsigned char*>(bytes.data()),
                              static_cast<int>(bytes.size())));
  return text;
}

std::string from_base64(std::string_view text) {
  std::string bytes(text.size() / 4 * 3 + 3, '\0');
  const int size = EVP_DecodeBlock(reinterpret_cast<unsigned char*>(bytes.data()),
                                   reinterpret_cast<const unsigned char*>(text.data()),
                                   static_cast<int>(text.size()));
  const int padding = text.ends_with("==") ? 2 : text.ends_with('=') ? 1 : 0;
  bytes.resize(std::max(size - padding, 0));
  return bytes;
}

std::string secret_from_environment(const char* variable) {
  const char* token = std::getenv(variable);
  return token != nullptr ? token : "";
}

}  // namespace r2b2
