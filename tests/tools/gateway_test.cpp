#include <atomic>
#include <cmath>
#include <thread>

#include "defense/shared_tracks.hpp"
#include "models/protocol/protocol.hpp"
#include "serve/gateway/query_batcher.hpp"
#include "support/testing.hpp"

namespace r2b2 {
namespace {

Tensor numbers_as(const std::string& datatype, const std::vector<double>& values) {
  Tensor tensor{"x", datatype, {std::ssize(values)}};
  tensor.append<double>(values);
  return tensor;
}

TEST(Tensor, HalfPrecisionRoundsAsIeee754Says) {
  // Ties go to even; the least subnormal; the greatest finite value, and the first that overflows.
  const std::vector<std::pair<double, int>> cases = {
      {1, 0x3c00},           {-2, 0xc000},      {0.1, 0x2e66},     {1 + 0x1p-11, 0x3c00},
      {1 + 0x3p-11, 0x3c02}, {0x1p-24, 0x0001}, {0x1p-25, 0x0000}, {0x1p-14, 0x0400},
      {65519, 0x7bff},       {65520, 0x7c00},   {0, 0x0000}};
  for (const auto& [value, bits] : cases) {
    EXPECT_EQ(numbers_as("FP16", {value}).bytes,
              (std::string{static_cast<char>(bits % 256), static_cast<char>(bits / 256)}))
        << value;
  }
  for (const char* datatype : {"FP16", "BF16"}) {
    for (int bits = 0; bits < 0x10000; ++bits) {
      const Tensor one{
          "x", datatype, {1}, {static_cast<char>(bits % 256), static_cast<char>(bits / 256)}};
      const std::vector<double> value = one.values<double>();
      ASSERT_TRUE(std::isnan(value[0]) || numbers_as(datatype, value).bytes == one.bytes) << bits;
    }
  }
}

TEST(Tensor, AWholeTypeTakesJustItsRange) {
  EXPECT_THAT(numbers_as("INT8", {-128, 127}).values(), testing::ElementsAre(-128, 127));
  for (const double wrong : {-129.0, 128.0, 0.5}) {
    EXPECT_THAT(input_error([&] { numbers_as("INT8", {wrong}); }), HasSubstr("from -128 to 127"));
  }
  EXPECT_THAT(input_error([&] { numbers_as("INT64", {0x1p63}); }), HasSubstr("whole numbers"));
}

TEST(Protocol, DataInJsonIsReadAndWrittenAsTheJsonLibraryHasIt) {
  const auto body_with = [](const std::string& data, int count) {
    return R"({"inputs":[{"name":"x","data":)" + data + R"(,"datatype":"FP64","shape":[)" +
           std::to_string(count) + "]}]}";
  };
  for (const char* data : {"[1,-2.5e-3, 3E2,\n0.1 ,\t5,6]", "[[1,2,3],[ 4, -0.0, 1e-400]]"}) {
    std::vector<double> expected;
    for (const Json& number : Json::parse(data).flatten()) {
      expected.push_back(number);
    }
    EXPECT_EQ(read_message(body_with(data, 6), "", "inputs").tensors.at(0).values<double>(),
              expected);
  }
  for (const char* data : {"[1,2,]", "[1,,2]", "[1 2]", "[-inf,2]", "[1e999,2]", "[1,-]", "[1,2"}) {
    EXPECT_THAT(input_error([&] { read_message(body_with(data, 2), "", "inputs"); }),
                HasSubstr("not valid JSON"))
        << data;
  }
  Rng rng(0);
  std::vector<double> values(5000);
  std::generate(values.begin(), values.end(), [&] { return rng.below(2000) / 255.0 - 1; });
  const std::string body =
      write_message({Json::object(), {numbers_as("FP64", values)}}, "inputs").body;
  EXPECT_EQ(Json::parse(body)["inputs"][0]["data"].get<std::vector<double>>(), values);
}

TEST(RedisAddress, HasTheUsualPartsAndNeverShowsItsPassword) {
  const RedisAddress full = RedisAddress::parse("redis://me:p%40ss@[::1]:6380/2");
  EXPECT_EQ(std::tie(full.user, full.password, full.host), std::tuple("me", "p@ss", "::1"));
  EXPECT_EQ(full.text(), "redis://[::1]:6380/2");
  EXPECT_EQ(RedisAddress::parse("redis://localhost").text(), "redis://localhost:6379/0");
  EXPECT_EQ(RedisAddress::parse("rediss://:p@h").text(), "rediss://h:6379/0");
  for (const char* wrong :
       {"redis://", "rediss:///0", "redis:///0", "redis://:hush@h:0", "redis://:hush@h/x",
        "redis://:hush@h/-1", "redis://:hush@h?db=1", "redis://:hu/sh@h"}) {
    EXPECT_THAT(input_error([&] { RedisAddress::parse(wrong); }),
                testing::AllOf(HasSubstr("has the form"), testing::Not(HasSubstr("hush"))))
        << wrong;
  }
}

TEST(QueryBatcher, GivesEachQueryItsOwnRowsAndOnlyTheBadOneItsFailure) {
  constexpr int kBad = 7;
  std::atomic<std::int64_t> largest = 0;
  const auto echo = [&](const EndpointQuery& query) {
    const std::vector<float> values = query.input.values();
    largest = std::max(largest.load(), std::ssize(values));
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
    if (std::count(values.begin(), values.end(), kBad) > 0) {
      throw EndpointError(EndpointError::Kind::kRefused, "bad");
    }
    return EndpointAnswer{"1", {query.input}};
  };
  QueryBatcher batcher(echo, 1, 5);
  const auto client = [&](int number) {
    const Tensor input = numbers_as("FP32", std::vector<double>(1 + number % 2, number));
    for (int i = 0; i < 20; ++i) {
      if (number == kBad) {
        EXPECT_THROW(batcher({input}), EndpointError);
      } else {
        EXPECT_EQ(batcher({input}).outputs.at(0).bytes, input.bytes);
      }
    }
  };
  std::vector<std::thread> clients;
  clients.reserve(12);
  for (int number = 0; number < 12; ++number) {
    clients.emplace_back(client, number);
  }
  std::for_each(clients.begin(), clients.end(), std::mem_fn(&std::thread::join));
  EXPECT_THAT(largest.load(), testing::AllOf(testing::Gt(2), testing::Le(5)));
}

}  // namespace
}  // namespace r2b2
