if(freemessage_with_cuda)
  freemessage_host_library(freemessage_ptx_runtime
    ptx/arithmetic.cpp ptx/decode.cpp ptx/execute.cpp ptx/machine.cpp ptx/memory.cpp ptx/parse.cpp ptx/runtime.cpp)
  target_include_directories(freemessage_ptx_runtime PUBLIC .)
  target_include_directories(freemessage_ptx_runtime SYSTEM PUBLIC ${CUDAToolkit_INCLUDE_DIRS})

  add_executable(freemessage-ptx ${freemessage_core_objects} ${freemessage_gpu_objects})
  target_link_libraries(freemessage-ptx PRIVATE freemessage_commands freemessage_ptx_runtime freemessage_options ${CMAKE_DL_LIBS})
endif()
