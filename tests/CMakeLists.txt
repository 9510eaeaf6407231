find_package(GTest CONFIG QUIET)
if(NOT TARGET GTest::gmock)
  set(INSTALL_GTEST OFF)
  FetchContent_Declare(googletest GIT_REPOSITORY https://github.com/google/googletest.git
                       GIT_TAG release-1.12.1 GIT_SHALLOW TRUE)
  FetchContent_MakeAvailable(googletest)
endif()
include(GoogleTest)

set(sources
  costs/cache_test.cpp costs/own_cost_test.cpp
  input/data_test.cpp input/study_test.cpp
  math/domain_test.cpp math/functions_test.cpp math/random_test.cpp
  results/formats_test.cpp results/spelling_test.cpp results/statistics_test.cpp results/storage_test.cpp
  results/totals_test.cpp
  solver/auto_test.cpp solver/balance_test.cpp solver/chain_test.cpp solver/newton_test.cpp solver/paper_test.cpp solver/quality_test.cpp solver/step_test.cpp
  solver/search_test.cpp support/random_search.cpp support/testing.cpp)

if(freemessage_with_cuda AND CUDAToolkit_FOUND)
  freemessage_host_library(freemessage_interpreter -O2
    ptx/arithmetic.cpp ptx/decode.cpp ptx/execute.cpp ptx/memory.cpp ptx/parse.cpp
    ptx/device/images.cpp ptx/device/machine.cpp)
  target_include_directories(freemessage_interpreter PUBLIC .)
  target_include_directories(freemessage_interpreter SYSTEM PUBLIC ${CUDAToolkit_INCLUDE_DIRS})
  add_library(freemessage_test_device SHARED ptx/device/driver.cpp ptx/device/runtime.cpp)
  freemessage_compile_by_folder(freemessage_test_device)
  set_target_properties(freemessage_test_device PROPERTIES
    OUTPUT_NAME cuda SOVERSION 1 LIBRARY_OUTPUT_DIRECTORY device)
  target_link_libraries(freemessage_test_device PRIVATE freemessage_interpreter freemessage_options)

  # The unchanged program, with one more search. The stand-in is loaded already when it opens the
  # driver by name.
  add_executable(freemessage-ptx support/random_search.cpp ${freemessage_core_objects} ${freemessage_gpu_objects})
  target_link_options(freemessage-ptx PRIVATE LINKER:--no-as-needed)
  target_link_libraries(freemessage-ptx PRIVATE
    freemessage_commands freemessage_test_device freemessage_options ${CMAKE_DL_LIBS})
  list(APPEND sources cuda/curand_test.cpp cuda/interpreter_test.cpp cuda/stand_in_test.cpp cuda/thrust_test.cpp)

  # The Thrust library on Thrust's host back end. The stand-in's memory is the host's, so that
  # program finds this one beside itself, and uses it as it would the real one.
  file(CONFIGURE OUTPUT thrust_on_host.cpp CONTENT "#include \"${freemessage_thrust_source}\"\n")
  add_library(freemessage_host_thrust SHARED ${CMAKE_CURRENT_BINARY_DIR}/thrust_on_host.cpp)
  set_target_properties(freemessage_host_thrust PROPERTIES OUTPUT_NAME freemessage_thrust)
  target_compile_definitions(freemessage_host_thrust PRIVATE THRUST_DEVICE_SYSTEM=THRUST_DEVICE_SYSTEM_CPP)
  list(TRANSFORM CUDAToolkit_INCLUDE_DIRS APPEND /cccl OUTPUT_VARIABLE cccl_folders)
  target_include_directories(freemessage_host_thrust SYSTEM PRIVATE ${CUDAToolkit_INCLUDE_DIRS} ${cccl_folders})
  target_link_libraries(freemessage_host_thrust PRIVATE freemessage_options)
  add_dependencies(freemessage-ptx freemessage_host_thrust)

  # The program as FREEMESSAGE_CUDA=OFF builds it.
  add_executable(freemessage-no-cuda ${freemessage_core_objects})
  target_link_libraries(freemessage-no-cuda PRIVATE
    freemessage_commands freemessage_no_gpu freemessage_options ${CMAKE_DL_LIBS})
endif()

add_executable(freemessage_tests ${sources})
freemessage_compile_by_folder(freemessage_tests)
target_include_directories(freemessage_tests PRIVATE .)
target_compile_definitions(freemessage_tests PRIVATE FM_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
target_compile_options(freemessage_tests PRIVATE $<$<CONFIG:Release>:-O1>)
target_link_libraries(freemessage_tests PRIVATE freemessage freemessage_options GTest::gmock GTest::gtest_main)
if(freemessage_with_cuda AND CUDAToolkit_FOUND)
  target_link_libraries(freemessage_tests PRIVATE freemessage_interpreter freemessage_host_thrust)
endif()
gtest_discover_tests(freemessage_tests DISCOVERY_MODE PRE_TEST
  PROPERTIES ENVIRONMENT FREEMESSAGE_CACHE=${PROJECT_BINARY_DIR}/cache)
